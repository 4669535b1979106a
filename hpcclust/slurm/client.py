"""Slurm's own commands."""

import os
import re
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from hpcclust.errors import HpcclustError, InputError

DEFAULT_ARRAY_SIZE = 1001
ENDED = {"COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY"}
ENDED |= {"BOOT_FAIL", "DEADLINE", "NODE_FAIL", "PREEMPTED", "REVOKED"}
WAITING = {"PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_FED"}
HELD = {"REQUEUE_HOLD", "SPECIAL_EXIT", "RESV_DEL_HOLD"}

# A job id, and the index in its array if it has one.
Entry = tuple[str, int | None]

# sbatch hands its environment to the job, which must not inherit the shape of an allocation or an
# mpirun that `submit` happens to run in. squeue would filter its answer by SQUEUE_*.
_NOT_INHERITED = re.compile(
    r"SLURM_(?!CONF|CLUSTERS|JWT|MPI_TYPE)|SQUEUE_|SCANCEL_|SBATCH_(ARRAY_INX|WAIT)$|PMI_"
    r"|SRUN_CPUS_PER_TASK"
)
_SET_BY_MPIRUN = re.compile(r"OMPI_(?!ALLOW_)|PMIX_")


class NoAnswer(HpcclustError):
    """One of Slurm's commands is missing, or failed."""


@dataclass(frozen=True, slots=True)
class Queued:
    """A task's state as squeue spells it, and Slurm's reason for it, if there is one."""

    state: str
    reason: str = ""

    @property
    def is_held(self) -> bool:
        """Whether it will never start unless someone releases it."""
        return self.state in HELD or (self.state == "PENDING" and "held" in self.reason.lower())


def sbatch(script: Path, options: Sequence[str]) -> str:
    """Submit a script from its own folder, and return the job's id."""
    answer = _call("sbatch", "--parsable", *options, script.name, folder=script.parent)
    # A site's wrapper may print more than the id.
    ids = re.findall(r"^(\d+)(?:;\S+)?$", answer, re.MULTILINE)
    if not ids:
        raise HpcclustError(f"sbatch gave no job id for {script}, but: {answer.strip()}")
    return ids[-1]


def scancel(*jobs: str) -> None:
    """Cancel these jobs or tasks of arrays. One that has ended meanwhile is no error."""
    if jobs:  # --quiet drops that message, but not the exit status
        _call("scancel", "--quiet", *jobs, harmless=r"\A\s*\Z")


def warn_tasks(*tasks: str) -> None:
    """Send these tasks' scripts the signal that they get before their time limit."""
    if tasks:
        scancel("--batch", "--signal=USR1", *tasks)


def task_id(entry: Entry) -> str:
    return entry[0] if entry[1] is None else f"{entry[0]}_{entry[1]}"


def states(jobs: Collection[str]) -> dict[Entry, Queued]:
    """The state of each task of these jobs, as far as Slurm remembers them."""
    if not jobs:
        return {}
    flags = ("--noheader", "--all", "--array", "--states=all", "--format=%F %K %T %r")
    answer = _call("squeue", *flags, f"--jobs={','.join(jobs)}", harmless="Invalid job id")
    found = re.findall(r"^(\d+) (\S+) (\S+) (?:None$)?(.*)$", answer, re.MULTILINE)
    return {
        (job, int(index) if index.isdecimal() else None): Queued(state, reason)
        for job, index, state, reason in found
    }


def partitions() -> list[dict[str, str]]:
    """Each partition's settings, under the names that scontrol prints."""
    answer = _call("scontrol", "--all", "--oneliner", "show", "partition")
    return [dict(re.findall(r"(\w+)=(\S*)", line)) for line in answer.splitlines()]


def configuration() -> str:
    return _call("scontrol", "show", "config")


def array_size(config: str) -> int:
    """The most tasks that the site allows in one array, counted from index 0."""
    limits = re.findall(r"(?:^MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config, re.MULTILINE)
    size = min(map(int, limits), default=DEFAULT_ARRAY_SIZE)
    if size == 0:
        raise InputError(
            "this site allows no arrays (MaxArraySize = 0). Submit `hpcclust run` as one MPI job"
        )
    return size


def _call(*command: str, folder: Path | None = None, harmless: str | None = None) -> str:
    """Run a command, and give its output. A failure whose message fits `harmless` is ignored."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            env=_environment(),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except (FileNotFoundError, NotADirectoryError):
        raise NoAnswer(f"Slurm's {command[0]} is not on the PATH") from None
    if done.returncode and not (harmless and re.search(harmless, done.stderr)):
        raise NoAnswer(f"{command[0]} failed: {'; '.join(done.stderr.strip().splitlines())}")
    return done.stdout


def _environment() -> dict[str, str]:
    launched = "OMPI_COMM_WORLD_SIZE" in os.environ or "PMIX_RANK" in os.environ
    return {
        name: value
        for name, value in os.environ.items()
        if not (_NOT_INHERITED.match(name) or (launched and _SET_BY_MPIRUN.match(name)))
    }
