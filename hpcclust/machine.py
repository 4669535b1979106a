"""The memory and the threads that one rank may use."""

import math
import os
import resource
from collections.abc import Iterator
from pathlib import Path

from hpcclust.parallel import Comm, same_node

_UNITS = ("B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB")


def rank_share(comm: Comm) -> tuple[int, int]:
    """Collective: the bytes that every rank can count on, and this rank's threads."""
    mine = _affinity()
    with same_node(comm) as node:
        neighbours = node.allgather(mine)
    rivals = sum(1 for theirs in neighbours if theirs & mine)
    limits = [len(mine) // rivals, node_cores(set().union(*neighbours)) // len(neighbours)]
    limits += filter(None, map(_setting, ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")))
    memory = min(comm.allgather(_within_ulimit(node_memory() // len(neighbours))))
    return memory, max(1, min(limits))


def planned_memory(ranks: int) -> int:
    """Bytes a rank, if `ranks` fill nodes like this one with a rank a core."""
    return _within_ulimit(node_memory() // min(ranks, node_cores(_affinity())))


def node_memory(root: Path = Path("/")) -> int:
    """The least of the machine's memory, its cgroups' limits and Slurm's allocation."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for folder in _cgroups("memory", root):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    by_cpu = _setting("SLURM_MEM_PER_CPU") * _setting("SLURM_CPUS_ON_NODE")
    limits.append((_setting("SLURM_MEM_PER_NODE") or by_cpu) << 20)
    return min(filter(None, limits))


def node_cores(allowed: set[int], root: Path = Path("/")) -> int:
    """How many of the `allowed` cores the cgroups' quotas and Slurm's allocation leave."""
    limits = [len(allowed), _setting("SLURM_CPUS_ON_NODE")]
    for folder in _cgroups("cpu", root):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        for quota_and_period in (_numbers(folder / "cpu.max"), version_1):
            if len(quota_and_period) == 2:
                limits.append(max(1, quota_and_period[0] // quota_and_period[1]))
    return min(filter(None, limits))


def spell_bytes(count: int) -> str:
    """Such as "1.5 GiB", also for counts that no float holds."""
    power = max(count.bit_length() - 1, 0) // 10
    if power >= len(_UNITS):
        return f"10^{math.log10(count):.0f} bytes"
    value = count / 1024**power
    return f"{value:.{3 if value < 999 else 4}g} {_UNITS[power]}"


def _within_ulimit(memory: int) -> int:
    """The bytes that `ulimit -v` and `ulimit -d` leave of this memory. They hold for each process.

    They count addresses, of which libraries reserve many more than they use.
    """
    pages = _numbers(Path("/proc/self/statm")) or [0] * 6
    for limit, reserved in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
        if (allowed := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            unused = max(0, reserved - pages[1]) * resource.getpagesize()
            memory = min(memory, max(1, allowed - unused))
    return memory


def _affinity() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def _setting(name: str) -> int:
    """A count from the environment, or 0. OpenMP allows a list, whose first entry counts."""
    value = os.environ.get(name, "").split(",")[0].strip()
    return int(value) if value.isdecimal() else 0


def _cgroups(controller: str, root: Path) -> Iterator[Path]:
    """This process's cgroup and all above it, any of which may hold a limit."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):  # version 2 names none
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / folder


def _numbers(path: Path) -> list[int]:
    """A file's whole numbers. A cgroup spells no limit as "max" or -1."""
    return [int(word) for word in _text(path).split() if word.isdecimal()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
