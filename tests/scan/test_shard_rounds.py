"""Shards that take a job a round at a time, against one run. Work is counted in records."""

import json
import os
import shutil
from pathlib import Path

import h5py
import pytest

import hpcclust
from hpcclust.cli.main import main
from hpcclust.files.hdf5 import read_cache
from hpcclust.scan import merge, worker
from tests.endurance.comparing import assert_same

RING = "L=inf Nc=4 U=4 filling=0.75"
SHORT = "L=8 Nc=4 U=4 filling=0.5 observables=double_occupancy"
JOBS = [RING, "L=16 Nc=8 U=4 filling=0.75 observables=double_occupancy"]


@pytest.fixture(autouse=True)
def _no_round_is_too_small_for_the_shards(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(merge, "_OWN_SECONDS", 0.0)


@pytest.fixture
def solved(monkeypatch):
    """The names of the records that each solved task gave."""
    found, attempt = [], worker._attempt

    def noted(task, place):
        records = attempt(task, place)
        rows = [(m, *row[:3]) for m in records.models() for row in records.sectors(m).tolist()]
        found.extend(map(str, [*records.arrays, *rows]))
        return records

    monkeypatch.setattr(worker, "_attempt", noted)
    return found


def shards(job, count=3, output="out.h5", only=None, flags=("--rounds",)):
    for index in range(count) if only is None else only:
        words = ["run", *job.split(), "-o", output, "--shard", f"{index}/{count}", *flags, "-q"]
        assert main(words) == 0


def join(output="out.h5"):
    parts = [name for name in os.listdir() if ".shard-" in name and "journal" not in name]
    return main(["merge", *parts, "-o", output])


def finish(job, count=3, output="out.h5"):
    """Go round until there is a result, and give the number of rounds."""
    for number in range(1, 30):
        shards(job, count, output)
        if (status := join(output)) != 3:
            assert status == 0
            return number
    raise AssertionError("the rounds don't end")


def printed(capsys, *words):
    capsys.readouterr()
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def assert_right(capsys, job, output="out.h5"):
    assert_same(printed(capsys, "show", output), printed(capsys, "run", *job.split()))


@pytest.mark.parametrize("job", JOBS)
def test_rounds_solve_what_one_run_does_and_the_merge_nothing(job, solved, capsys, monkeypatch):
    whole, needed = printed(capsys, "run", *job.split()), sorted(solved)
    solved.clear()
    monkeypatch.setattr(merge, "solve_round", None)
    assert finish(job, 2) > 1
    assert sorted(solved) == needed
    assert_same(printed(capsys, "show", "out.h5"), whole)
    assert not list(Path().glob("*.journal"))


def test_a_merge_solves_small_rounds_itself_and_a_lone_shard_all(capsys, monkeypatch):
    assert finish(RING, 1, "lone.h5") == 1
    Path("lone.shard-0-of-1.h5").unlink()
    monkeypatch.setattr(merge, "_OWN_SECONDS", 100.0)
    assert finish(RING) == 1
    assert_right(capsys, RING)
    assert_right(capsys, RING, "lone.h5")


def test_a_text_output_and_a_longer_scan(capsys, solved):
    finish(SHORT, 2, "out.csv")
    first = set(solved)
    solved.clear()
    longer = SHORT.replace("U=4", "U=[4,6]")
    finish(longer, 2, "out.csv")
    assert solved
    assert not first & set(solved)
    assert_right(capsys, longer, "out.csv")


def test_status_follows_the_rounds_and_a_plain_run_can_finish_them(capsys, solved):
    def status():
        return printed(capsys, "status", *RING.split(), "-o", "out.h5")

    shards(RING, only=[0])
    assert [row["state"] for row in status()] == ["done", "missing", "missing", "missing"]
    assert status()[1]["finish"].endswith("--shard 1/3 --rounds")
    shards(RING, only=[1, 2])
    assert join() == 3
    assert "round 1 is merged" in capsys.readouterr().err
    assert [(row["state"], row["round"]) for row in status()] == [("missing", 2)] * 4
    assert status()[0]["finish"].endswith("--shard 0/3 --rounds")
    assert main(["run", *RING.split(), "-o", "out.h5"]) == 0
    assert len(solved) == len(set(solved))
    assert_right(capsys, RING)


def test_shards_with_nothing_to_do_in_a_round_are_done_already(capsys):
    job = SHORT
    shards(job, 9)
    assert join() == 3
    rows = printed(capsys, "status", *job.split(), "-o", "out.h5")[:-1]
    busy = [row["shard"] for row in rows if row["state"] != "done"]
    assert 0 < len(busy) < 9
    shards(job, 9, only=busy)
    assert join() == 0
    assert_right(capsys, job)


def test_what_would_go_round_for_ever_is_refused(capsys):
    assert main(["run", *RING.split(), "--rounds"]) == 2
    assert "give --shard" in capsys.readouterr().err
    shards(RING)
    assert join("other.h5") == 2
    assert "the same -o" in capsys.readouterr().err
    os.mkdir("kept")
    shutil.copy("out.shard-1-of-3.h5", "kept")
    assert join() == 3
    shards(RING, only=[0, 2])
    shutil.copy("kept/out.shard-1-of-3.h5", ".")
    assert printed(capsys, "status", "out.h5")[1]["state"] == "missing"
    assert join() == 2
    assert "round 2, and these shards are of another: out.shard-1" in capsys.readouterr().err
    finish(RING)
    assert_right(capsys, RING)


def test_the_merge_solves_a_round_that_the_shards_see_otherwise(solved):
    shards(RING)
    first = set(solved)
    for part in Path().glob("out.shard-*"):
        with h5py.File(part, "r+") as file:
            names = file["arrays/name"]
            names[:] = [name.replace(b"twist", b"TWIST") for name in names[()]]
        assert not first & set(read_cache(part)[2].arrays)
    solved.clear()
    assert join() == 3
    assert set(solved) == first


def test_shards_without_rounds_count_as_the_first():
    job = JOBS[-1]
    shards(job, only=[0], flags=())
    shards(job, only=[1, 2])
    assert join() == 3
    finish(job)
    direct = hpcclust.solve(L=16, Nc=8, U=4, filling=0.75)
    assert hpcclust.load("out.h5")[0].energy == pytest.approx(direct.energy, abs=1e-10)
