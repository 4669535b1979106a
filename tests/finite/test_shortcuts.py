"""No shortcut may lose a ground state: each is held against `symmetries=false`."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings

import hpcclust
from hpcclust.jobfile import read_job
from hpcclust.model.orbits import orbits
from hpcclust.model.superclusters import partition
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.work import Workplace, unsolved
from hpcclust.studies import study_for
from hpcclust.tasks import sector as sector_tasks
from tests.models import model_of, models, random_cell

COLUMNS = "energy", "filling", "mu", "charge_gap"


def assert_same(first, second, columns=COLUMNS, tolerance=1e-9):
    for name in columns:
        for a, b in zip(first.column(name), second.column(name), strict=True):
            assert a == pytest.approx(b, abs=tolerance), name


@pytest.mark.parametrize(
    "model",
    [
        {"L": 16, "Nc": 8, "U": 30, "t2": -0.8},  # ferromagnetic when doped
        {"L": 16, "Nc": 8, "U": -6},
        {"L": 21, "Nc": 7, "U": 5},
        {"L": 14, "Nc": 7, "U": -3, "t2": 0.4, "twist": np.pi},
        {"L": 16, "Nc": 4, "step": 2, "U": 8, "V": 3, "beta": "1/2"},
        {"L": 16, "Nc": 2, "U": 0.01, "V": 1, "beta": "1/8", "phi": 0.3},
        {"L": "4x4", "Nc": "4x2", "U": 12, "t2": 0.5},
        {"L": 16, "Nc": 8, "U": 0},
    ],
    ids=str,
)
def test_hard_models(model, tmp_path):
    slow = {"symmetries": False, "output": tmp_path / "slow.h5", "force": True}
    for ensemble in (
        {"filling": 0.2},
        {"filling": [0.5, 0.8, 1, 1.3]},
        {"mu": [-1.5, 0.3]},
        {"particles": 3},
    ):
        assert_same(hpcclust.run(**model, **ensemble), hpcclust.run(**model, **ensemble, **slow))


@settings(max_examples=40)
@given(models([(12,), (8,), (18,), (4, 4), (6, 2), (3, 3)]))
def test_symmetries_between_superclusters(model):
    if max(pattern.orbitals for pattern in partition(model_of(**model)).patterns) > 4:
        model = model | {
            "V": 0,
            "extra_waves": [],
            "Nc": 2 if "x" not in str(model["L"]) else "1x1",
        }
        del model["step"]
    fields = [
        "double_occupancy",
        "momentum_distribution",
        "density",
        "spin_structure",
        "charge_structure",
    ]
    job = model | {"filling": 0.83, "T": [0, 0.4], "observables": fields}
    assert_same(
        hpcclust.run(**job), hpcclust.run(**job, symmetries=False), [*COLUMNS, *fields], 1e-8
    )


@pytest.mark.parametrize("seed", range(700, 707))
def test_bounds_lose_nothing_on_any_cell(seed):
    keys = random_cell(seed, 8, exact=True)
    for ensemble in ({"filling": 0.6}, {"mu": 0.5}):
        job = keys | ensemble
        assert_same(hpcclust.run(**job), hpcclust.run(**job, symmetries=False))


@pytest.mark.parametrize(
    "model",
    [
        {"lattice": "triangular", "L": "6x6", "Nc": "(1,1)x(-1,2)"},
        {"lattice": "triangular", "L": "4x4", "Nc": "2x2", "flux": np.pi / 2, "U1": 0.5},
        {"lattice": "triangular", "L": "6x6", "Nc": "3x1", "flux": 0.4, "time_reversal": True},
        {"lattice": "honeycomb", "L": "6x6", "Nc": "2x1", "U1": 0.5, "h": 0.4},
        {
            "lattice": "honeycomb",
            "L": "3x3",
            "Nc": "1x1",
            "t2": 0.2,
            "flux": np.pi / 2,
            "mass": 0.3,
        },
        {
            "lattice": "honeycomb",
            "L": "4x4",
            "Nc": "2x1",
            "t2": 0.2,
            "flux": 1,
            "time_reversal": True,
        },
        {"lattice": "kagome", "L": "4x4", "Nc": "1x1", "t2": 0.3, "U2": 0.2},
        {"L": "(4,4)x(4,-4)", "Nc": "(1,1)x(1,-1)", "V": 1, "beta": "1/2x0"},
    ],
    ids=str,
)
def test_the_symmetries_of_each_lattice(model):
    assert len(orbits(model_of(U=3, **model)).copies) < len(partition(model_of(**model)).K)
    fields = ["double_occupancy", "magnetization", "momentum_distribution", "spin_structure"]
    job = model | {"U": 3, "filling": [0.83, 1.3], "T": [0, 0.4]}
    for asked in ([], fields[:2], fields):
        both = (hpcclust.run(**job, observables=asked, symmetries=on) for on in (True, False))
        assert_same(*both, [*COLUMNS, *asked], 1e-8)


def solved_sectors(path):
    with h5py.File(path) as file:
        return {name: file["sectors"][name][:] for name in file["sectors"]}


def test_a_table_that_skipped_sectors_serves_another_filling(tmp_path):
    model, output = {"L": 20, "Nc": 10, "U": 1.5, "t2": 0.1}, tmp_path / "scan.h5"
    hpcclust.run(filling=0.2, output=output, **model)
    few = len(solved_sectors(output)["N"])
    grown = hpcclust.run(filling=[0.2, 1.1], output=output, **model)
    assert few < 15 < len(solved_sectors(output)["N"])
    assert_same(grown, hpcclust.run(filling=[0.2, 1.1], **model))


def test_a_large_sector_is_the_lowest_of_its_blocks(monkeypatch, tmp_path):
    job = {"L": 16, "Nc": 8, "U": 6, "t2": -0.5, "filling": [0.75, 1]}
    whole = hpcclust.run(**job)
    monkeypatch.setattr(sector_tasks, "LARGE_SECTOR", 0)
    assert_same(hpcclust.run(**job, output=tmp_path / "blocks.h5"), whole)
    sectors = solved_sectors(tmp_path / "blocks.h5")
    assert set(sectors["block"]) == {-1}
    assert sectors["residual"].max() <= 8e-10


def test_a_sector_that_was_solved_by_blocks_is_known_as_a_whole(monkeypatch):
    job = read_job(None, ["L=8", "U=6", "t2=-0.5", "particles=7"])
    whole, known = study_for("run", job), Records()
    monkeypatch.setattr(sector_tasks, "LARGE_SECTOR", 0)
    for task in study_for("run", job).tasks(sharded=True):
        known.update(task.solve(Workplace(SOLO, 1, known)))
    assert not unsolved(whole.tasks(sharded=False), known)
    assert not whole.next_tasks(known)
    expected = hpcclust.solve(L=8, U=6, t2=-0.5, particles=7)
    assert whole.rows(known)[0]["charge_gap"] == pytest.approx(expected.charge_gap, abs=1e-12)


def test_naming_a_matrix_sends_small_sectors_through_it(tmp_path):
    for matrix, expected in (("auto", {b"lapack"}), ("shell", {b"lapack", b"cg"})):
        hpcclust.run(
            L=8, Nc=4, U=4, matrix=matrix, backend="scipy", output=tmp_path / f"{matrix}.h5"
        )
        assert set(solved_sectors(tmp_path / f"{matrix}.h5")["solver"]) == expected


def test_a_few_particles_on_a_large_exact_lattice():
    row = hpcclust.solve(L=30, U=4, particles=2)
    assert row.energy * 30 == pytest.approx(
        hpcclust.levels(L=30, U=4, up=1, down=1)[0].energy, abs=1e-10
    )


@pytest.mark.parametrize(
    "keys", [{"L": 48}, {"L": 48, "Nc": 4}, {"L": 48, "Nc": 3, "step": 2}], ids=str
)
def test_no_interaction_is_exact_for_any_clusters(keys):
    levels = np.sort(-2 * np.cos((2 * np.pi * np.arange(48) + 0.3) / 48))
    assert hpcclust.solve(U=0, twist=0.3, **keys).energy == pytest.approx(levels[:24].sum() / 24)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"L": 48}, "48 momenta"),
        ({"L": 24}, "iB"),
        ({"L": 48, "Nc": 2, "V": 1, "beta": "1/48"}, "48 momenta, which the potential joins.*GiB"),
        ({"L": 100000, "Nc": 2, "V": 1, "beta": "1/100000"}, "100,000 momenta.*GiB"),
        ({"L": 48, "T": 1}, "48 momenta"),
        ({"L": 12000, "Nc": 8, "T": 1, "memory": "300MiB"}, "records and results take"),
        ({"L": 12, "observables": ["spectral_function"], "omega": [0], "eta": 1e-4}, "too fine"),
        ({"L": 4, "observables": ["entropy"]}, "needs a temperature"),
    ],
    ids=str,
)
def test_what_is_out_of_reach_is_refused(job, words):
    with pytest.raises(hpcclust.InputError, match=words):
        hpcclust.solve(U=4, **job)


def test_levels_refuses_a_momentum_that_is_not_conserved():
    with pytest.raises(hpcclust.InputError, match="breaks total momentum"):
        hpcclust.levels(L=4, U=4, V=1, beta="1/2", momentum=0)
