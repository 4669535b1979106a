"""Runs that are killed 200 times at random lose nothing and stay right: `make test-kills`.

Under scripts/hosts.sh each rank has a host of its own, and whole hosts are killed too.
"""

import contextlib
import json
import os
import random
import signal
from collections import Counter
from itertools import cycle
from time import sleep

from hpcclust.files.checkpoint import read_manifest
from hpcclust.files.hdf5 import read_cache
from tests.endurance import hosts
from tests.endurance.comparing import assert_same
from tests.helpers import json_rows
from tests.scan.test_faults import saved, session, started, wait_for

KILLS = int(os.environ.get("KILLS", 200))
JOBS = [
    "run L=20 Nc=10 U=[2,6] filling=0.8 observables=['double_occupancy']",
    "levels L=12 U=4 up=6 down=6 momentum=0 count=2",
    "levels L=10 U=4 V=1 beta=1/2 phi=0.4 up=5 down=5 count=2",
]
# What appears in the journal's folder while the run is at each kind of work.
MOMENTS = {
    "solve": "*.checkpoint/*.part",
    "checkpoint": "*.checkpoint/*.draft",
    "journal": "*.log",
    "result": "*.draft",
}


def kill(folder, job, chance):
    """Start the job and kill it. Tells how, or gives None if the job ended first."""
    ranks, number = (
        chance.choice([3 if hosts.HOSTS else None, 2, 3]),
        chance.choice([signal.SIGTERM, signal.SIGKILL]),
    )
    moment = chance.choices(list(MOMENTS), [5, 3, 2, 3])[0]
    journal = folder / "out.h5.journal"

    def files():
        with contextlib.suppress(FileNotFoundError):
            return set(journal.glob(MOMENTS[moment]))
        return set()

    def has_come():
        # The trial of the parallel write leaves a draft too, before the first task.
        is_trial = moment == "result" and ranks and not set(journal.glob("*.log")) - logs
        return bool(files() - earlier) and not is_trial

    earlier, logs = files(), set(journal.glob("*.log"))
    with started(folder, ranks, job, HPCCLUST_CHECKPOINT_SECONDS="0") as process:
        wait_for(process, has_come, pause=0.0005)
        sleep(chance.uniform(0, 0.4) * (moment in ("solve", "journal")))
        if process.poll() is not None:
            assert process.returncode == 0, process.stderr.read()
            hosts.clear(*hosts.HOSTS)
            return None
        # All processes, as Slurm does it, or one alone.
        everyone = session(process)
        by_host = [hosts.processes(host) for host in hosts.HOSTS[:ranks]]
        everyone += [pid for pids in by_host for pid in pids if pid not in everyone]
        victims = [everyone, everyone, everyone[-1:]]
        if by_host:  # also one host, or one rank of any host
            victims += [chance.choice(by_host), chance.choice(by_host)[-1:]]
        hosts.send(chance.choice(victims), number)
        process.wait(timeout=120)
        hosts.clear(*hosts.HOSTS)
        messages = process.communicate(timeout=120)[1]
    assert "Traceback" not in messages, messages
    assert "can't be used" not in messages, messages
    return (number.name, moment) if process.returncode else None


def test_no_kill_makes_a_result_wrong_or_loses_one(tmp_path):
    chance, kills, finished = random.Random(0), Counter(), 0
    undisturbed = {job: json_rows(*job.split()) for job in JOBS}
    for job in cycle(JOBS):
        folder, kept = tmp_path / str(finished), set()
        folder.mkdir()
        while kills.total() < KILLS and not (folder / "out.h5").exists():
            if how := kill(folder, job.split(), chance):
                kills[how] += 1
            if not (folder / "out.h5").exists():
                names = saved(folder)
                assert len(names) == len(set(names)), "finished work was done again"
                assert kept <= set(names), "finished work was lost"
                kept = set(names)
                for checkpoint in folder.glob("out.h5.journal/*.checkpoint"):
                    read_manifest(checkpoint)  # which raises if it is torn
        if (folder / "out.h5").exists():
            assert_same(json_rows("show", "out.h5", cwd=folder), undisturbed[job])
        assert_same(json_rows(*job.split(), "-o", "out.h5", cwd=folder), undisturbed[job])
        assert {name for name in kept if isinstance(name, str)} <= set(
            read_cache(folder / "out.h5")[2].arrays
        )
        assert os.listdir(folder) == ["out.h5"]
        finished += 1
        if kills.total() >= KILLS:
            break
    print(f"\n{kills.total()} kills of {finished} jobs, and no result was wrong or lost:")
    print(json.dumps({" in a ".join(how): count for how, count in sorted(kills.items())}, indent=1))
