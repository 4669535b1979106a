"""Taking a submitted job out of the queue without losing its work.

Plain `scancel` leaves a task 30 s at most. Here each gets the warning that comes before its time
limit, and as long as it needs to save.
"""

import time
from collections.abc import Callable

from hpcclust.errors import InputError
from hpcclust.slurm import client
from hpcclust.slurm.ledger import Folder
from hpcclust.slurm.status import resubmit_command

_LONGEST_PAUSE_SECONDS = 15.0


def stop_submission(folder: Folder, report: Callable[[str], None]) -> None:
    """Stop all of the job's tasks, and wait until they have left the queue."""
    if (ledger := folder.read()) is None:
        raise InputError(
            f"nothing was submitted for {folder.output}: there is no {folder.path}. To stop a "
            "script of your own, run: scancel --batch --signal=USR1 JOB_ID"
        )
    if (saving := _tell_tasks(folder)) is None:
        report("nothing to stop: the job is not in the queue")
        return
    if saving:
        jobs = " ".join(sorted({job for job, _ in saving}, key=int))
        report(f"waiting for running tasks to save their work. `scancel {jobs}` ends them sooner")
    # Told again and again, since a launcher that is just starting may drop the signal.
    pause = 1.0
    while saving is not None:
        time.sleep(pause)
        saving, pause = _tell_tasks(folder), min(1.5 * pause, _LONGEST_PAUSE_SECONDS)
    report(f"stopped. To go on: {resubmit_command(folder, ledger)}")


def _tell_tasks(folder: Folder) -> list[client.Entry] | None:
    """Warn the running shards, which are given, and cancel the rest. None if the queue is empty."""
    with folder.locked():  # or a merge might be sending the next round
        ledger = folder.read()
        queue = client.states(ledger.ids() if ledger else [])
        states = {entry: task.state for entry, task in queue.items()}
        active = [entry for entry in states if states[entry] not in client.ENDED]
        running = [entry for entry in active if states[entry] == "RUNNING" and entry[1] is not None]
        others = set(active) - set(running)
        # Merges go first, or the end of an array would start them.
        for is_merge in (True, False):
            client.scancel(*(client.task_id(e) for e in others if (e[1] is None) == is_merge))
        client.warn_tasks(*map(client.task_id, running))
    return running if active else None
