import os

import pytest

from hpcclust import machine
from hpcclust.parallel import SOLO
from tests.helpers import python

GIB = 1 << 30
MANY_CORES = set(range(64))


@pytest.fixture(autouse=True)
def no_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SLURM_") or name == "OMP_NUM_THREADS":
            monkeypatch.delenv(name)


def lay_out(root, groups, files):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": GIB,
                "job/step/memory.max": "max",
                "job/cpu.max": "350000 100000",
                "job/step/cpu.max": "max 100000",
            },
        ),
        (
            "4:memory:/job/step\n1:cpu,cpuacct:/not/mounted/here\n0::/",
            {
                "memory/job/step/memory.limit_in_bytes": GIB,
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "cpu,cpuacct/cpu.cfs_quota_us": 300000,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_the_tightest_cgroup_counts(tmp_path, groups, files):
    lay_out(tmp_path, groups, files)
    assert machine.node_memory(tmp_path) == GIB
    assert machine.node_cores(MANY_CORES, tmp_path) == 3


def test_slurms_allocation_counts(tmp_path, monkeypatch):
    whole = machine.node_memory(tmp_path)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")
    assert machine.node_memory(tmp_path) == whole > GIB
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "128")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    assert machine.node_memory(tmp_path) == GIB // 2
    assert machine.node_cores(MANY_CORES, tmp_path) == 4
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    assert machine.node_memory(tmp_path) == GIB


@pytest.mark.parametrize(
    ("name", "value", "threads"),
    [
        ("OMP_NUM_THREADS", "", 8),
        ("OMP_NUM_THREADS", "2,1", 2),
        ("OMP_NUM_THREADS", "99", 8),
        ("SLURM_CPUS_PER_TASK", "3", 3),
    ],
)
def test_settings_cap_the_threads(monkeypatch, name, value, threads):
    monkeypatch.setattr(machine, "_affinity", lambda: set(range(8)))
    monkeypatch.setattr(machine, "_cgroups", lambda *_: ())
    monkeypatch.setenv(name, value)
    assert machine.rank_share(SOLO)[1] == threads


def test_the_ranks_of_a_node_divide_it():
    code = (
        "import sys; from hpcclust import machine, parallel;"
        "sys.stdout.write(f'{machine.rank_share(parallel.world())}\\n')"
    )
    memory, threads = machine.rank_share(SOLO)
    assert python("-c", code, ranks=3).stdout == f"{(memory // 3, max(1, threads // 3))}\n" * 3


@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_job_that_exceeds_ulimit_is_refused_before_its_tasks_are_listed(limit):
    """Its results take 3 GiB. Listing its tasks would take minutes, or end in a MemoryError."""
    code = (
        f"import resource; resource.setrlimit(resource.{limit}, (2 << 30, 2 << 30))\n"
        "import hpcclust\n"
        "job = dict(L=4_000_000, Nc=2, U=4, observables='double_occupancy')\n"
        "plan = hpcclust.plan(**job); print(plan.fits, 1 << 29 < plan.memory_limit < 2 << 30)\n"
        "try: hpcclust.run(**job)\n"
        "except hpcclust.InputError as error: print(error)"
    )
    assert python("-c", code).stdout.startswith("False True\nthis job's records and results take")


def test_bytes_are_spelled_at_any_size():
    spelled = [machine.spell_bytes(n) for n in (0, 1000, 3 << 29, 100 << 40, 10**9999)]
    assert spelled == ["0 B", "1000 B", "1.5 GiB", "100 TiB", "10^9999 bytes"]
