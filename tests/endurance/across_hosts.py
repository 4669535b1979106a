"""Runs on the three hosts of scripts/hosts.sh, against runs on one: `make test-hosts`."""

import contextlib
import json
import signal
import time
from pathlib import Path

import pytest

from hpcclust.files.checkpoint import read_manifest
from hpcclust.files.hdf5 import read_cache, read_header
from tests.endurance import hosts
from tests.endurance.comparing import assert_same
from tests.helpers import hpcclust, json_rows, python
from tests.scan.test_faults import JOB, saved, started, wait_for

SCAN = ["run", *JOB]
BLOCK = ["levels", "L=12", "U=4", "up=6", "down=5", "momentum=1", "count=2"]


@pytest.fixture(autouse=True)
def _on_idle_hosts():
    assert hosts.HOSTS, "run this under scripts/hosts.sh"
    yield
    hosts.clear(*hosts.HOSTS)


def test_each_rank_is_alone_on_its_host():
    program = """
import os, hpcclust.parallel as p
with p.same_node(world := p.world()) as node:
    found = world.gather((os.uname().nodename, node.size))
if found: print(found)"""
    assert python("-c", program, ranks=3).stdout.strip() == str([(h, 1) for h in hosts.HOSTS])


@pytest.mark.parametrize(
    "job",
    [
        SCAN,
        ["run", "L=inf", "Nc=6", "U=4", "filling=0.75", "observables=double_occupancy"],
        ["run", "L=12", "Nc=6", "U=4", "T=[0.2,1]", "observables=entropy"],
    ],
    ids=["scan", "infinite", "thermal"],
)
def test_three_hosts_write_what_one_does(tmp_path, job):
    done = hpcclust(*job, "-o", "three.h5", "--json", ranks=3, cwd=tmp_path)
    assert_same(json.loads(done.stdout), json_rows(*job, "-o", "one.h5", cwd=tmp_path))
    assert "rank 0 writes the whole file" not in done.stderr
    assert read_header(tmp_path / "three.h5").ranks == 3
    one, three = (read_cache(tmp_path / name)[2] for name in ("one.h5", "three.h5"))
    assert set(three.models()) == set(one.models())
    for model in one.models():
        wanted = one.sectors(model)["energy"]
        assert three.sectors(model)["energy"] == pytest.approx(wanted, abs=1e-8)


def test_a_block_is_shared_over_the_wire():
    before = [hosts.received(host) for host in hosts.HOSTS]
    assert_same(json_rows(*BLOCK, ranks=3), json_rows(*BLOCK))
    # Each gets far more than the block's 61,000 states: most of them, in each product.
    for host, earlier in zip(hosts.HOSTS, before, strict=True):
        assert hosts.received(host) - earlier > 20 * 8 * 61_000


@pytest.mark.parametrize(("job", "victim"), [(BLOCK, "node3"), (SCAN, "node1")])
def test_a_host_dies_and_fewer_finish_its_work(tmp_path, job, victim):
    def manifests():
        return list(tmp_path.glob("out.h5.journal/*.checkpoint/manifest.npz"))

    with started(tmp_path, 3, job, HPCCLUST_CHECKPOINT_SECONDS="0") as process:
        wait_for(process, manifests if job is BLOCK else lambda: len(saved(tmp_path)) > 30)
        with hosts.dead(victim):
            assert process.poll() is None
            hosts.clear(*hosts.HOSTS)
    kept = saved(tmp_path)
    if job is BLOCK:
        assert read_manifest(manifests()[0].parent).ranks == 3
    others = ",".join(host for host in hosts.HOSTS if host != victim)
    with started(tmp_path, 2, job, OMPI_MCA_orte_default_dash_host=others) as process:
        seen = kept
        while process.poll() is None:
            with contextlib.suppress(FileNotFoundError):  # the run's end removes the journals
                seen = max(seen, saved(tmp_path), key=len)
            time.sleep(0.3)
        printed, messages = process.communicate()
    assert len(seen) == len(set(seen)), "finished work was done again"
    assert "warning" not in messages
    assert_same(json.loads(printed), json_rows(*job))


def test_a_folder_that_only_one_host_has_gets_a_warning_and_no_checkpoints():
    folder = Path(hosts.FOLDER, "local")
    # As if an earlier run had left a folder of the same name on another host.
    hosts.on("node2", f"mkdir {folder}/out.h5.journal")

    def files(host):
        return hosts.on(host, f"find {folder} -type f").split()

    with started(folder, 3, SCAN, HPCCLUST_CHECKPOINT_SECONDS="0") as process:
        wait_for(process, lambda: any(name.endswith(".log") for name in files("node1")), 0.1)
        process.send_signal(signal.SIGUSR1)
        messages = process.communicate(timeout=120)[1]
    assert "the ranks on node2 and 1 more don't share the folder of out.h5" in messages
    assert "except that of node2 and 1 more: run the same command" in messages
    assert not any("checkpoint" in name for name in files("node1"))
    hosts.clear(*hosts.HOSTS)
    assert_same(json_rows(*SCAN, "-o", "out.h5", ranks=3, cwd=folder), json_rows(*SCAN))
    assert [files(host) for host in hosts.HOSTS] == [[f"{folder}/out.h5"], [], []]
