"""Chern numbers, against Haldane's phase diagram and a real-space twin."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.chern import search
from tests.cell_twin import CellTwin
from tests.helpers import hpcclust as command
from tests.helpers import json_rows, needs

HALDANE = {"lattice": "honeycomb", "t2": 0.2, "flux": np.pi / 2, "observables": ["chern_number"]}
CRITICAL_MASS = 3 * np.sqrt(3) * 0.2


def test_the_interaction_ends_haldanes_phase():
    # From a real-space diagonalisation that shares nothing with this project.
    rows = hpcclust.run(L="6x6", Nc="(1,1)x(-1,2)", U=[2, 12], **HALDANE)
    assert rows.column("chern_number") == [-2, 0]
    assert rows.column("chern_reason") == [None, None]


@pytest.mark.parametrize(
    "method",
    [{"Nc": "1x1", "symmetries": False}, {"L": "4x3"}, {"Nc": "(0,1)x(2,0)"}],
    ids=str,
)
def test_the_grid_finds_a_narrow_gap_and_never_guesses_at_a_closed_one(method):
    masses = CRITICAL_MASS + np.array([-3e-3, 0, 3e-3])
    job = HALDANE | {"L": "4x4", "twist": "0.1x0.2"} | method
    below, at, above = hpcclust.run(U=0, mass=masses, **job)
    assert [row.chern_number for row in (below, at, above)] == [-2, None, 0]
    assert "the gap closes" in at.chern_reason
    assert [row.chern_gap for row in (below, at, above)] == pytest.approx([6e-3, 0, 6e-3], abs=1e-9)


def dirac_cell(mass, offset, U=0.0, handedness=1, reach=(1, 1)):
    """The model of Qi, Wu and Zhang, whose gap closes at mass = 2 and k = -offset."""
    bonds = []
    for R, shift, turn in zip(([reach[0], 0], [0, reach[1]]), offset, (np.pi / 2, 0), strict=True):
        hops = ("A", "A", 0), ("B", "B", np.pi), ("A", "B", turn), ("B", "A", np.pi - turn)
        bonds += [
            {"from": a, "to": b, "R": R, "t": 0.5, "phase": phase + shift, "W": 0}
            for a, b, phase in hops
        ]
    sites = [
        {"name": name, "position": [0, 0], "energy": sign * mass, "U": U}
        for name, sign in (("A", 1), ("B", -1))
    ]
    return {"vectors": [[1, 0], [0, handedness]], "sites": sites, "bonds": bonds}


def solved(**keys):
    return hpcclust.solve(observables=["chern_number"], **keys)


def test_a_gap_that_closes_between_the_twists_of_every_grid():
    rows = [solved(cell=dirac_cell(m, (0.37, 1.41)), L="1x1") for m in (1.998, 2, 2.002)]
    assert [row.chern_number and abs(row.chern_number) for row in rows] == [2, None, 0]
    assert "the gap closes" in rows[1].chern_reason
    assert rows[1].chern_gap < 2e-4
    mirrored = solved(cell=dirac_cell(1.998, (0.37, 1.41), handedness=-1), L="1x1")
    assert mirrored.chern_number == -rows[0].chern_number


@pytest.mark.parametrize(
    ("reach", "U", "Nc"),
    [((6, 1), 0, "1x1"), ((1, 12), 0, "1x1"), ((12, 1), 0, "2x1"), ((6, 1), 0.3, "1x1")],
    ids=str,
)
def test_a_long_hopping_covers_the_sphere_once_for_each_cell_of_its_range(reach, U, Nc):
    short = solved(cell=dirac_cell(-1, (0, 0)), L="1x1")
    row = solved(cell=dirac_cell(-1, (0, 0), U=U, reach=reach), L=Nc)
    assert row.chern_number == short.chern_number * reach[0] * reach[1] != 0


def test_a_weak_long_hopping_counts_where_the_gap_is_narrow():
    """d = (sin kx - 0.2 sin 12kx, sin ky, 1.99 - cos kx - cos ky), up to signs.

    The number is the sum of the signs of dx's slope at its zeros with dz < 0. At kx = 0 the long
    hopping reverses that slope, and dz < 0 holds only for |kx| < 0.14, before the next zero.
    """
    cell = dirac_cell(1.99, (0, 0))
    short = solved(cell=cell, L="1x1").chern_number
    cell["bonds"] += [bond | {"R": [12, 0], "t": -0.1} for bond in cell["bonds"][2:4]]
    assert solved(cell=cell, L="1x1").chern_number == -short != 0


def test_a_long_hopping_that_is_a_path_of_short_ones():
    """Each bond over 6 cells is replaced by 3 bonds over 2, through sites of high energy."""
    cell, far = dirac_cell(-1, (0, 0), reach=(6, 1)), 30.0
    expected = solved(cell=cell, L="1x1").chern_number
    long, cell["bonds"] = cell["bonds"][:4], cell["bonds"][4:]
    hop = (0.5 * far**2) ** (1 / 3)
    for n, bond in enumerate(long):
        path = [bond["from"], f"P{n}", f"Q{n}", bond["to"]]
        cell["sites"] += [{"name": x, "position": [0, 0], "energy": far, "U": 0} for x in path[1:3]]
        for a, b, phase in zip(path, path[1:], (bond["phase"], 0, 0), strict=False):
            cell["bonds"].append(bond | {"from": a, "to": b, "R": [2, 0], "t": hop, "phase": phase})
    assert solved(cell=cell, L="1x1", particles=2).chern_number == expected


def test_an_older_record_that_may_have_aliased_is_solved_again(tmp_path):
    """The file is what release 0.2 wrote for this cell."""
    output = shutil.copy(Path(__file__).parent / "aliased.h5", tmp_path)
    assert hpcclust.load(output).column("chern_number") == [0]
    cell = dirac_cell(-1, (0, 0), reach=(6, 1))
    (row,) = hpcclust.run(cell=cell, L="1x1", observables="chern_number", output=output)
    assert abs(row.chern_number) == 12


SPIN_HALL = HALDANE | {"time_reversal": True, "observables": ["chern_number", "spin_chern_number"]}


@pytest.mark.parametrize(
    ("job", "charge", "spin"),
    [
        ({"U": 0}, 0, -1),
        ({"U": 0, "L": "(1,1)x(-1,2)"}, 0, -1),
        ({"U": 0, "L": "(0,1)x(2,0)"}, 0, -1),
        ({"U": 0, "mass": 1.5}, 0, 0),
        ({"U": 0, "up": 1, "down": 0}, -1, -0.5),
        ({"U": 0.5}, 0, -1),
        ({"U": 0.5, "time_reversal": False}, -2, 0),
    ],
    ids=str,
)
def test_the_spin_chern_number_is_half_the_difference_between_the_spins(job, charge, spin):
    row = hpcclust.solve(**SPIN_HALL | {"L": "1x1"} | job)
    assert (row.chern_number, row.spin_chern_number) == (charge, spin)
    assert row.spin_chern_reason is None


@pytest.mark.parametrize("U", [0, 0.5])
def test_weak_spin_flips_keep_a_gapped_models_number(U):
    flips = "0.15 cdag_up[0,0;A] c_down[0,0;B] - 0.15 cdag_down[0,0;A] c_up[0,0;B] + h.c."
    job = SPIN_HALL | {"L": "1x1", "U": U, "time_reversal": False, "terms": flips}
    assert hpcclust.solve(**job | {"observables": "chern_number"}).chern_number == -2
    with pytest.raises(hpcclust.InputError, match="spin_chern_number needs Sᶻ"):
        hpcclust.solve(**job)


def twins_number(keys, particles, side=5):
    """Fukui's sum on a fixed grid, with the twist on the boundary bonds, and the least gap."""
    states, gaps = {}, []
    for x, y in np.ndindex(side, side):
        twin = CellTwin(**keys, twist=f"{2 * np.pi * x / side}x{2 * np.pi * y / side}")
        chosen = sum(twin.counts) == particles
        energies, vectors = np.linalg.eigh(twin.hamiltonian[chosen][:, chosen].toarray())
        phases = twin.bilinear(np.diag(np.repeat(np.array(twin.places) @ twin.gauge, 2))).diagonal()
        states[x, y] = np.exp(1j * phases[chosen]) * vectors[:, 0]
        gaps.append(energies[1] - energies[0])
    total = 0
    for x, y in np.ndindex(side, side):
        ring = [states[(x + a) % side, (y + b) % side] for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
        total += np.angle(np.prod([np.vdot(ring[n - 1], ring[n]) for n in range(4)]))
    return total / (2 * np.pi), min(gaps)


@pytest.mark.parametrize(
    ("more", "particles", "size"),
    [({}, 4, 2), ({"time_reversal": True}, 4, 0), ({"h": 9}, 2, 1)],
    ids=["both spins", "time reversal", "polarised"],
)
def test_an_interacting_cluster_agrees_with_its_twin(more, particles, size):
    keys = {"cell": dirac_cell(1.1, (0.3, 0.8), U=0.8), "L": "(1,1)x(-1,1)"} | more
    row, (number, gap) = solved(particles=particles, **keys), twins_number(keys, particles)
    assert row.chern_number == pytest.approx(number, abs=1e-9)
    assert abs(row.chern_number) == size
    assert row.chern_gap == pytest.approx(gap, rel=0.1)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"filling": 0.9}, "not the same in every cluster"),
        ({"t2": 0.6, "flux": 0.3}, "not the same in every cluster"),  # the bands overlap
        ({"t2": 0.6, "flux": 0.3, "U": 0}, "not the same in every cluster"),
        ({"L": "1x1", "particles": 1}, "degenerate"),
        ({"L": "2x1", "Nc": "2x1", "up": 1, "down": 0}, "the gap closes"),
        ({"L": "1x1", "h": 2.5}, "levels of different momentum or spin cross"),
    ],
    ids=str,
)
def test_where_there_is_no_number_the_reason_is_given(job, words):
    row = hpcclust.solve(**HALDANE | {"L": "6x6", "Nc": "1x1", "U": 0.2} | job)
    assert row.chern_number is None
    assert words in row.chern_reason


def test_a_grid_that_does_not_settle_gives_no_number(monkeypatch):
    monkeypatch.setattr(search, "TWISTS_PER_PLAQUETTE", 2)
    row = hpcclust.solve(L="1x1", U=0, mass=CRITICAL_MASS - 0.01, **HALDANE)
    assert row.chern_number is None
    assert "not settled" in row.chern_reason


def test_ranks_and_shards_give_the_same_number(tmp_path):
    needs("slepc4py")
    job = HALDANE | {"L": "2x2", "Nc": "1x1", "U": 0.4, "mu": 0.2}
    words = ["run", *(f"{key}={value}" for key, value in job.items())]
    for shard in ("0/2", "1/2"):
        command(*words, "--shard", shard, "-o", "all.h5", cwd=tmp_path)
    (merged,) = json_rows("merge", *tmp_path.glob("*.h5"), "-o", "all.h5", cwd=tmp_path)
    (krylov,) = json_rows(*words, "matrix=assembled", ranks=2)
    assert merged["chern_number"] == krylov["chern_number"] == -2
    assert merged["chern_gap"] == pytest.approx(krylov["chern_gap"], abs=1e-9)


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"L": 4}, "two dimensions"),
        ({"L": "inf", "Nc": "2x1", "lattice": "square"}, "a finite L"),
        ({"L": "2x2", "T": 1}, "give T = 0"),
        ({"L": "2x2", "boundary": "open"}, "periodic boundaries"),
        ({"L": "4x2", "Nc": "1x2", "V": 1, "beta": "1/2x0"}, "repeats with the cluster"),
    ],
    ids=str,
)
def test_a_cluster_without_a_torus_of_twists_is_refused(job, words):
    with pytest.raises(hpcclust.InputError, match=words):
        solved(U=1, **job)
