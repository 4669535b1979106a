"""`submit` and `stop` on a Slurm cluster of three nodes: `make test-hosts`."""

from pathlib import Path

import pytest

from hpcclust.files.checkpoint import read_manifest
from tests.endurance import hosts
from tests.endurance.comparing import assert_same
from tests.helpers import hpcclust, json_rows
from tests.slurm.cluster.test_submit import queue, slurm, states, submit, wait_until

# One block, which the ranks share for long enough to be stopped in it.
BLOCK = ("L=14", "U=4", "up=6", "down=5", "twist=0.3")
NODES = ("--ranks=3", "--sbatch=nodes=3", "--shards=1", "-o", "out.h5")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    assert hosts.HOSTS, "run this under scripts/slurm-cluster.sh --hosts"
    monkeypatch.chdir(tmp_path)
    yield
    for log in tmp_path.glob("*.slurm/*.log"):
        print(log.name, log.read_text())
    for job in set(queue("%F")):
        slurm("scancel", job)
    wait_until(lambda: not queue())


def finished():
    wait_until(lambda: not queue(), 900)
    assert set(states("out.h5")) == {"done"}
    return json_rows("show", "out.h5")


def seconds_saved():
    folders = Path().glob("*.journal/*.checkpoint")
    return sum(read_manifest(folder).notes["seconds"] for folder in folders)


def wait_for_the_solve():
    earlier = set(Path().glob("*.journal/*.saving/*"))
    wait_until(lambda: set(Path().glob("*.journal/*.saving/*")) - earlier or not queue())


def test_rounds_on_several_nodes_are_chained_stopped_and_taken_up_again():
    job = ("L=inf", "Nc=12", "U=4", "filling=0.75")
    submit(*job, "--ranks=2", "--sbatch=nodes=2", "--shards=2", "--rounds", "-o", "out.h5")

    def is_sent():
        return any("in round 2" in log.read_text() for log in Path().glob("*.slurm/merge-*.log"))

    wait_until(lambda: is_sent() or not queue(), 900)
    stopped = hpcclust("stop", "out.h5").stdout
    assert queue() == []
    assert [row["round"] for row in json_rows("status", "out.h5")] == [2] * 3
    assert "nothing to stop" in hpcclust("stop", "out.h5").stdout
    slurm("bash", "-c", f"{stopped.partition('To go on: ')[2].strip()} --launcher=mpirun")
    assert_same(finished(), json_rows("run", *job))


def test_a_shared_block_is_stopped_in_every_way_and_then_finished_on_one_node():
    saved = 0.0
    for launcher, way in [("srun", "stop"), ("mpirun", "stop"), ("srun", "SIGTERM")]:
        array, merge = submit(*BLOCK, *NODES, f"--launcher={launcher}")
        wait_for_the_solve()
        if way == "stop":
            assert "stopped" in hpcclust("stop", "out.h5").stdout
        else:
            # What scancel and preemption send where Slurm tracks processes by cgroups. This
            # cluster's way of tracking them would reach srun too.
            slurm("scancel", merge)
            slurm("bash", "-c", f"scancel -s TERM {array}; scancel -b -s TERM {array} || true")
            wait_until(lambda: not queue())
        assert queue() == []
        assert "Finished work is saved" in Path(f"out.h5.slurm/run-{array}_0.log").read_text()
        assert saved < (saved := seconds_saved())
    submit(*BLOCK, "-o", "out.h5")
    assert_same(finished(), json_rows("run", *BLOCK))
