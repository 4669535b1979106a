"""Solves that are stopped inside a block go on from there. Work is counted in products."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.files import checkpoint as files
from tests.helpers import needs, python
from tests.scan import counted

RING = "levels L=10 U=4 up=5 down=5 momentum=0"
SHARED = "levels L=12 U=4 up=5 down=5 momentum=0"
DEGENERATE = "levels L=3x3 U=4 up=3 down=2 momentum=0x0 count=4 matrix=shell"
COMPLEX = "levels L=8 U=4 V=1 beta=1/4 phi=0.4 up=4 down=3 count=2"
RASHBA = "terms=0.3*cdag_up[0]*c_down[1]-0.3*cdag_down[0]*c_up[1]+0.2*Sx[0]*Sx[1]+h.c."
FLIPPING = f"levels L=8 U=4 particles=7 momentum=1 matrix=shell {RASHBA}"
SCAN = "run L=8 U=[3,4] particles=8 matrix=shell"
MEASURED = "run L=8 U=4 particles=8 matrix=shell observables=['double_occupancy']"
SAMPLES = Path(__file__).parents[1] / "files/checkpoint-1"
SAMPLED = "levels L=8 U=4 up=4 down=3 momentum=1 count=2 matrix=shell basis=momentum"
NEVER = -1


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def products(job, stop=NEVER, *, ranks=None, signal="SIGTERM", victim=0, output="out.h5"):
    """Run until the signal, and give each rank's count."""
    words = (stop, signal, victim, *job.split(), "-o", output, "-q")
    if ranks:
        needs("slepc4py")
        done = python(counted.__file__, *words, ranks=ranks, status=0 if stop == NEVER else None)
        assert "warning" not in done.stderr
    elif stop == NEVER:
        assert counted.run(*words) == 0
    else:
        with pytest.raises(SystemExit, match="143"):
            counted.run(*words)
    assert Path(output).exists() == (stop == NEVER) != Path(f"{output}.journal").exists()
    return [int(Path(f"products.{rank}").read_text()) for rank in range(ranks or 1)]


def whole(job):
    return products(job, output="whole.h5")[0]


def assert_right():
    for row, wanted in zip(*map(hpcclust.load, ("out.h5", "whole.h5")), strict=True):
        assert row.energy == pytest.approx(wanted.energy, abs=1e-10)
        for name in {"spin", "double_occupancy"} & set(row):
            assert row[name] == pytest.approx(wanted[name], abs=1e-8)


@pytest.mark.parametrize("job", [RING, DEGENERATE, COMPLEX, FLIPPING, SCAN, MEASURED])
def test_a_solve_that_is_stopped_again_and_again_repeats_few_products(job, capsys):
    total = whole(job)
    done = sum(products(job, total // 5)[0] for _ in range(4))
    assert done + products(job)[0] < 1.25 * total
    assert_right()
    assert "warning" not in capsys.readouterr().err


def test_a_shared_block_resumes_on_any_number_of_ranks():
    job = SHARED
    whole(job)
    total, _ = products(job, ranks=2, output="shared.h5")
    # The signal reaches one rank only, and a different one each time.
    assert products(job, total // 4, ranks=2, victim=1) == [total // 4] * 2
    assert products(job, total // 4, ranks=3, signal="SIGUSR1") == [total // 4] * 3
    assert products(job)[0] < 0.7 * total
    assert_right()


def test_half_blocks_of_one_rank_are_finished_by_one_rank_of_a_group():
    job = SHARED
    total = whole(job)
    products(job, int(0.7 * total))
    assert sorted(products(job, ranks=2)) == [0, total - int(0.7 * total)]
    assert_right()


def test_a_signal_to_one_rank_saves_the_solves_of_the_others():
    products("levels L=12 U=[3,4] up=5 down=4 momentum=0", 15, ranks=2)
    assert len(list(Path().glob("out.h5.journal/*.checkpoint/*.part"))) == 2


def test_intervals_save_without_a_signal(monkeypatch):
    total = whole(RING)
    monkeypatch.setenv("HPCCLUST_CHECKPOINT_SECONDS", "0")
    python(counted.__file__, total - 5, "SIGKILL", 0, *RING.split(), "-o", "out.h5", status=-9)
    assert products(RING) == [6]
    assert_right()
    monkeypatch.setenv("HPCCLUST_CHECKPOINT_SECONDS", "-1")
    with pytest.raises(ValueError, match="must be a number of seconds"):
        hpcclust.solve(L=2, U=1)


@pytest.mark.parametrize("name", ["*.part", "manifest.npz"])
@pytest.mark.parametrize("damage", ["cut", "flipped", "gone"])
def test_a_torn_checkpoint_is_never_believed(name, damage, capsys):
    total = whole(SAMPLED)
    products(SAMPLED, 15)
    (path,) = Path().glob(f"out.h5.journal/*.checkpoint/{name}")
    data = bytearray(path.read_bytes())
    data[len(data) // 4] ^= damage == "flipped"
    path.write_bytes(data[: -8 if damage == "cut" else None])
    if damage == "gone":
        path.unlink()
    assert products(SAMPLED) == [total]
    assert_right()
    is_plain = (name, damage) == ("manifest.npz", "gone")
    assert capsys.readouterr().err.count("can't be used") == (not is_plain)


def test_a_checkpoint_that_cannot_be_written_costs_only_a_warning(monkeypatch, capsys):
    whole(SAMPLED)
    monkeypatch.setenv("HPCCLUST_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(files, "_part", lambda *_: Path("/dev/full"))
    products(SAMPLED)
    assert_right()
    assert capsys.readouterr().err.count("can't write the checkpoint") == 1


@pytest.mark.parametrize("sample", ["second-level-on-3-ranks", "ruling-out-a-half-block"])
def test_checkpoints_of_format_1_resume(sample, capsys):
    """Written by version 0.2.0. If a vector comes to mean something else, rename its step."""
    job = (SAMPLES / sample / "command.txt").read_text()
    total = whole(job)
    shutil.copytree(SAMPLES / sample / "out.h5.journal", "out.h5.journal")
    assert products(job)[0] < 0.4 * total
    assert_right()
    assert "warning" not in capsys.readouterr().err


def test_rows_are_read_back_whoever_wrote_them(tmp_path):
    random = np.random.default_rng(0)
    lengths, owners = random.integers(0, 5, 40), random.integers(0, 7, 40)
    row_of = np.repeat(np.arange(40), lengths)
    vectors = random.normal(size=(2, len(row_of)))
    for rank in range(7):
        files.write_part(tmp_path, "a", rank, list(vectors[:, owners[row_of] == rank]))
    files.write_manifest(tmp_path, files.Manifest("a", 7, {}, lengths, owners, [0, 0]))
    rows = np.flatnonzero(random.random(40) < 0.5)
    wanted = vectors[:, np.isin(row_of, rows)]
    found = np.zeros(wanted.shape)
    files.read_rows(tmp_path, files.read_manifest(tmp_path), rows, list(found))
    assert np.array_equal(found, wanted)
