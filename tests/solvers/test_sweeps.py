"""Bounds that pass between neighbouring twists and values of U lose no level."""

import numpy as np
import pytest

import hpcclust
from hpcclust.jobfile import read_job
from hpcclust.model.charges import Charges
from hpcclust.model.lieb import singlet_momentum
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.work import Workplace
from hpcclust.solvers import screening
from hpcclust.solvers.concavity import chords
from hpcclust.tasks.calculation import Calculation
from tests.helpers import hpcclust as command
from tests.helpers import json_rows
from tests.models import random_cell

COLUMNS = "energy", "filling", "mu", "charge_gap"


def assert_same(first, second, tolerance=1e-9):
    for name in COLUMNS:
        assert first.column(name) == pytest.approx(second.column(name), abs=tolerance), name


def problems_of(keys, up, down):
    job = read_job(None, keywords=keys | {"basis": "momentum"})
    for point in job.points:
        calculation = Calculation(point.model, point.labels, job.solver)
        pattern = calculation.largest
        for K_index in range(len(pattern.momenta)):
            method = calculation.method(pattern, K_index, Charges.of_spins(up, down))
            yield calculation.problem(pattern, K_index, method, Workplace(SOLO, 1, Records()))


def slack_of_chords(problems, up, down):
    """[chord, block]: how far each block's lowest level lies above its bound."""
    blocks = problems[0].all_blocks(Charges.of_spins(up, down))
    lowest = np.array([[np.linalg.eigvalsh(p.dense(b)[0])[0] for b in blocks] for p in problems])
    momenta = [block.momentum for block in blocks]
    links = chords(problems, Charges.of_spins(up, down))
    assert sorted(link.problem for link in links) == list(range(len(problems)))
    return np.array(
        [
            lowest[link.problem] - link.weights @ lowest[link.neighbours] - link.remainder[momenta]
            for link in links
        ]
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"L": 24, "Nc": 6, "U": [-3, 1, 4, 9], "t2": [0, 0.4]},
        {"L": 8, "Nc": 2, "U": [1, 4], "V": [1, 2.5], "beta": "1/4", "phi": [0, 1]},
        {"lattice": "triangular", "L": "4x4", "Nc": "2x2", "U": 4, "U1": [-0.5, 0.2, 1]},
        {"lattice": "honeycomb", "L": "4x3", "Nc": "2x1", "U": 4, "mass": [0, 0.5]}
        | {"t2": 0.2, "flux": 1, "time_reversal": True},
    ],
    ids=str,
)
def test_chords_are_lower_bounds(keys):
    for spins in ((2, 2), (3, 2)):
        assert slack_of_chords(list(problems_of(keys, *spins)), *spins).min() > -1e-12


def test_chords_between_near_points_are_tight():
    problems = list(problems_of({"L": 192, "Nc": 6, "U": 4}, 3, 2))
    assert np.median(slack_of_chords(problems, 3, 2)) < 0.01


@pytest.mark.parametrize(
    "job",
    [
        {"L": 16, "Nc": 8, "U": [6, 14, 30], "t2": -0.8, "filling": [0.5, 0.8]},  # turns magnetic
        {"L": 16, "Nc": 8, "U": [-7, -3, -0.5], "mu": -1.9},
        {"L": 35, "Nc": 7, "U": [2, 5, 12], "t2": 0.3, "particles": [20, 33]},
        {"L": "4x4", "Nc": "(2,2)x(2,-2)", "U": [3, 5, 9], "filling": 0.8, "h": [0, 0.6]},
        {"lattice": "triangular", "L": "7x7", "Nc": "(2,1)x(-1,3)", "U": [4, 15], "filling": 1.2},
    ],
    ids=str,
)
def test_scans_through_level_crossings(job):
    assert_same(hpcclust.run(**job), hpcclust.run(**job, symmetries=False))


@pytest.mark.parametrize(
    ("keys", "applies"),
    [
        ({"L": 24, "Nc": 6, "twist": 0.7}, True),
        ({"L": 12, "Nc": 4}, True),
        ({"L": "4x4", "Nc": "2x2", "twist": "0.3x1"}, True),
        ({"L": "(1,1)x(3,-3)", "twist": "0.3x1"}, True),
        ({"lattice": "honeycomb", "L": "6x2", "Nc": "3x1", "twist": "0x1"}, True),
        ({"L": 6, "boundary": "open"}, True),
        ({"L": 6, "t2": 1e-9}, False),
        ({"L": 6, "U1": 3}, False),
        ({"lattice": "honeycomb", "L": "3x1", "mass": 0.1}, False),
        ({"lattice": "triangular", "L": "3x2"}, False),
    ],
    ids=str,
)
def test_liebs_theorem_names_the_block_of_the_ground_state(keys, applies):
    half = next(problems_of(keys | {"U": 4}, 0, 0)).pattern.orbitals // 2
    for problem in problems_of(keys | {"U": [0.1, 9]}, half, half):
        K_index = int(problem.K_indices[0])
        momentum = singlet_momentum(
            problem.model, problem.pattern, K_index, Charges(2 * half, half)
        )
        assert (momentum is not None) == applies
        if applies:
            blocks = problem.all_blocks(Charges(2 * half, half))
            lowest = min(blocks, key=lambda block: np.linalg.eigvalsh(problem.dense(block)[0])[0])
            assert (lowest.momentum, lowest.parity) == (momentum, 1)


@pytest.mark.parametrize("seed", [801, 802, 803])
def test_a_point_is_the_same_to_the_last_bit_alone_and_in_a_scan(seed):
    keys = {key: value for key, value in random_cell(seed, 8, exact=True).items() if key != "h"}
    twists = ["x".join([str(twist)] * len(keys["cell"]["vectors"])) for twist in (0.1, 0.3, 0.5)]
    job = keys | {"boundary": None, "particles": 6}
    scan = hpcclust.run(**job | {"twist": twists})
    assert hpcclust.solve(**job | {"twist": twists[1]}).energy == scan[1].energy


def test_a_fine_scan_screens_few_of_its_blocks(monkeypatch):
    screened, plain = [], screening.lies_above
    monkeypatch.setattr(screening, "lies_above", lambda *a: screened.append(1) or plain(*a))
    counts = []
    for points in (1, 20):
        hpcclust.run(L=9, U=np.linspace(4, 5, points).tolist(), filling=0.8, twist=0.3)
        counts.append(len(screened))
    assert 0 < counts[1] - counts[0] < 4 * counts[0]


@pytest.mark.parametrize(
    "job",
    [
        {"Nc": 7, "U": 9, "t2": -0.6, "filling": [0.45, 1]},
        {"Nc": 7, "U": 8, "mu": 2, "h": [0, 0.5]},  # far from where free particles would be
    ],
    ids=str,
)
def test_branches_that_only_have_a_floor_change_no_integral(job, monkeypatch):
    quick = hpcclust.run(L="inf", **job)
    monkeypatch.setattr("hpcclust.finite.relevance.MOST_ORBITALS_UNPRUNED", 99)
    assert_same(quick, hpcclust.run(L="inf", **job), 2e-8)


def test_shards_and_a_later_scan_use_what_is_known(tmp_path):
    job = "run", "L=32", "Nc=8", "U=[3,6]", "t2=0.2"
    for shard in ("0/2", "1/2"):
        command(*job, "filling=0.6", "--shard", shard, "-o", "shards.h5", cwd=tmp_path)
    merged = json_rows("merge", *tmp_path.glob("*.h5"), "-o", "shards.h5", cwd=tmp_path)
    assert merged == json_rows(*job, "filling=0.6", "-o", "scan.h5", cwd=tmp_path)
    grown = json_rows(*job, "filling=[0.6,1.1]", "-o", "scan.h5", cwd=tmp_path)
    fresh = hpcclust.run(L=32, Nc=8, U=[3, 6], t2=0.2, filling=[0.6, 1.1])
    assert [row["energy"] for row in grown] == pytest.approx(fresh.column("energy"), abs=1e-13)


@pytest.mark.parametrize(
    ("model", "basis"),
    [({"Nc": 3, "t2": 0.3}, "momentum"), ({"Nc": 2, "V": 1, "beta": "1/4", "phi": 0.4}, "site")],
    ids=str,
)
def test_slopes_give_the_integral_that_energies_alone_do(model, basis):
    job = model | {"L": "inf", "U": 4, "filling": 0.6}
    with_slopes = hpcclust.run(**job, matrix="shell", basis=basis)
    assert_same(with_slopes, hpcclust.run(**job), 2e-8)
