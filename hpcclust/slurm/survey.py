"""The state of each shard and of the merge, from the files and from the queue."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hpcclust.job import Job
from hpcclust.scan.shard_rounds import current_round
from hpcclust.scan.shards import output_state, shard_path
from hpcclust.slurm.client import ENDED, WAITING, Entry, Queued, task_id
from hpcclust.slurm.ledger import Folder, Ledger
from hpcclust.slurm.scripts import log_name

State = Literal["done", "running", "queued", "held", "failed", "missing"]

_BY_FILES: dict[str, State] = {"finished": "done", "running": "running", "absent": "missing"}


@dataclass(frozen=True, slots=True)
class Part:
    """The state of one shard, or of one result file."""

    state: State
    slurm_id: str | None = None
    cause: str | None = None  # of a failure, or of a wait
    log: Path | None = None

    @property
    def to_do(self) -> bool:
        """Whether it must be started, or started again."""
        return self.state in ("failed", "missing")


@dataclass(frozen=True, slots=True)
class Survey:
    """A job's ledger and queue, from which the state of each of its files follows.

    `queue` is read before any file, so a task that ends in between is never taken for lost.
    """

    folder: Folder
    job: Job
    ledger: Ledger
    queue: Mapping[Entry, Queued]
    _rounds: dict[Path, int] = field(default_factory=dict)

    def round(self, command: str, output: Path) -> int:
        """The shards' current round. It is read once, since a merge may be about to end it."""
        if output not in self._rounds:
            self._rounds[output] = current_round(output, command)
        return self._rounds[output]

    def active(self) -> set[str]:
        """The ids of the jobs that have a task queued or running."""
        return {job for (job, _), task in self.queue.items() if task.state not in ENDED}

    def is_finished(self, command: str) -> bool:
        output = self.folder.output_of(command)
        return output_state(output, job=self.job, command=command) == "finished"

    def shards(self, command: str, output: Path, count: int) -> list[Part]:
        number = self.round(command, output)
        sent = {
            shard: (array.id, shard - array.offset)
            for array in self.ledger.arrays
            if (array.command, array.round) == (command, number)
            for shard in array.shards
        }
        if output_state(output, job=self.job, command=command) == "finished":
            return [Part("done")] * count  # their files may have been removed since
        paths = [shard_path(output, index, count) for index in range(count)]
        states = (output_state(path, job=self.job, command=command, round=number) for path in paths)
        return [
            self._part(paths[index], on_disk, command, sent.get(index))
            for index, on_disk in enumerate(states)
        ]

    def result(self, command: str, output: Path) -> Part:
        """The state of the result file, which a merge or a run without shards writes."""
        number = self.round(command, output)
        merges = [
            (merge.id, None)
            for merge in self.ledger.merges
            if command in merge.commands and (command != "run" or merge.round == number)
        ]
        on_disk = output_state(output, job=self.job, command=command)
        if on_disk == "partial" and number > 1:  # its journal holds the earlier rounds
            on_disk = "absent"
        return self._part(output, on_disk, "merge", merges[-1] if merges else None)

    def _part(self, path: Path, on_disk: str, step: str, sent: Entry | None) -> Part:
        """The state of the file at `path`. `sent` is the Slurm task that writes it, if any."""
        if sent is None:
            if on_disk != "partial":
                return Part(_BY_FILES[on_disk])
            cause = "damaged, or of another job" if path.exists() else "stopped part-way"
            return Part("failed", cause=f"{path}: {cause}")
        slurm_id = task_id(sent)
        log_path = self.folder.path / log_name(step, *sent)
        log = log_path if log_path.exists() else None
        in_queue = self.queue.get(sent)
        if on_disk == "finished":
            return Part("done", slurm_id, log=log)
        if on_disk == "running":
            return Part("running", slurm_id, log=log)
        if in_queue is None:
            return Part("failed", slurm_id, "left the queue unfinished", log)
        state, reason = in_queue.state, in_queue.reason
        if state == "COMPLETED":
            return Part("failed", slurm_id, f"{path} is gone, or was replaced", log)
        if state in ENDED:
            return Part("failed", slurm_id, state, log)
        cause = f"{state} ({reason})" if reason else state
        if in_queue.is_held:
            return Part("held", slurm_id, cause, log)
        if state in WAITING:
            return Part("queued", slurm_id, cause, log)
        return Part("running", slurm_id, cause if state in ("SUSPENDED", "STOPPED") else None, log)
