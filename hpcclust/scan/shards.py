"""Splitting a job into *shards*, which run on their own, and telling how far each has come."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from hpcclust.errors import InputError
from hpcclust.files.claim import is_claimed, journal_folder
from hpcclust.files.hdf5 import Header, read_header
from hpcclust.job import Job
from hpcclust.jobfile import job_from_text
from hpcclust.scan.schedule import cost, place
from hpcclust.scan.work import Study, Task

State = Literal["finished", "running", "partial", "absent"]


def shard_path(output: Path, index: int, count: int) -> Path:
    """The file of one shard, such as out.shard-0-of-4.h5 for the output out.h5."""
    return output.with_name(f"{output.stem}.shard-{index}-of-{count}{output.suffix}")


def split_tasks(tasks: Sequence[Task], count: int) -> list[list[Task]]:
    """Shards of nearly equal one-rank cost, each in the tasks' own order. Some may be empty."""
    shards: list[list[Task]] = [[] for _ in range(count)]
    for task, owner in zip(tasks, _owners(tasks, count), strict=True):
        shards[owner].append(task)
    return shards


def listed_tasks(study: Study, shard: tuple[int, int] | None) -> Sequence[Task]:
    """The tasks that are known before any is solved: the whole study's, or one shard's."""
    return share_of(study.tasks(sharded=True), shard) if shard else study.tasks(sharded=False)


def share_of(tasks: Sequence[Task], shard: tuple[int, int]) -> Sequence[Task]:
    """What `split_tasks` gives to one shard, which is named by its index and the count."""
    index, count = shard
    if not 0 <= index < count < 2**63:
        raise InputError(f"there is no shard {index}/{count}: I/N needs 0 <= I < N")
    owners = _owners(tasks, count)
    return [task for task, owner in zip(tasks, owners, strict=True) if owner == index]


def output_state(path: Path, *, job: Job, command: str, round: int | None = None) -> State:
    """How far the output at `path` has come, going by its lock, its journals and its header.

    A file that is damaged, or of another job, is "partial". If a `round` is given, a shard's file
    of another round counts for nothing.
    """
    if is_claimed(path):
        return "running"
    if path.exists():
        try:
            if not is_of_job(header := read_header(path), job, command):
                return "partial"
        except InputError:
            return "partial"
        if round in (None, header.round or 1):
            return "finished"
    return "partial" if journal_folder(path).exists() else "absent"


def is_of_job(header: Header, job: Job, command: str) -> bool:
    """Whether the file with this header answers this job, however the job was spelled."""
    if header.command != command:
        return False
    return header.job == job.text or _stored_job(header.job, command) == _comparable(job)


@lru_cache(maxsize=4)
def _stored_job(text: str, command: str) -> Job:
    """A file's job, in a form that compares equal whenever the results are the same."""
    return _comparable(job_from_text(text, command=command))


def _comparable(job: Job) -> Job:
    return replace(job, text="", solver=replace(job.solver, memory=None))


def _owners(tasks: Sequence[Task], count: int) -> list[int]:
    """The index of the shard that gets each task."""
    # Single precision hides the last bits, in which two nodes' mathematical libraries may differ.
    seconds = np.array([cost(task, 1) for task in tasks], np.float32).astype(float)
    return place(np.ones(len(tasks), int), seconds, count).first.tolist()
