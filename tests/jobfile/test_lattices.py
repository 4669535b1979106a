"""Built-in lattices and users' cells, against distances and bands that are known."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job
from hpcclust.jobfile.builtin import LATTICES

JOBS = Path(__file__).parents[2] / "jobs"
K_POINT = 2 * np.pi * np.array([2 / 3, 1 / 3])
LADDER = {
    "vectors": [[1]],
    "sites": ["a", "b"],
    "bonds": [
        {"from": "a", "to": "a", "R": [1]},
        {"from": "b", "to": "b", "R": [1]},
        {"from": "a", "to": "b", "t": "t2"},
    ],
}


def model_of(path=None, **keys):
    return read_job(path, keywords={"L": "inf", "Nc": 1, "U": 1} | keys).points[0].model


def bands(model, k):
    return np.linalg.eigvalsh(model.cell.bloch(np.array(k, float))) * model.unit


@pytest.mark.parametrize("name", LATTICES)
def test_first_and_second_neighbours_are_those_by_distance(name):
    model = model_of(lattice=name, t=1, t2=0.25, U1=3, U2=5)
    cell, sites = model.cell, range(model.cell.sites)
    positions, vectors = np.array(cell.positions), np.array(cell.vectors)
    distances = {
        (R, a, b): round(float(np.linalg.norm((R + positions[b] - positions[a]) @ vectors)), 9)
        for R in itertools.product(range(-3, 4), repeat=cell.axes)
        for a, b in itertools.product(sites, sites)
    }
    _, first, second, *_ = sorted(set(distances.values()))
    for bonds, strengths in ((cell.up, (-1, -0.25)), (model.interaction.W, (3, 5))):
        shells = dict(zip((first, second), strengths, strict=True))
        expected = {ends: shells[length] for ends, length in distances.items() if length in shells}
        assert {bond[:3]: bond.value for bond in bonds} == expected


def test_haldanes_gaps_at_the_two_dirac_points():
    model = model_of(lattice="honeycomb", t2=0.2, flux=0.7, mass=0.5, time_reversal=True)
    swirl = 3 * math.sqrt(3) * 0.2 * math.sin(0.7)
    at_k, at_other = (np.diff(bands(model, sign * K_POINT)).ravel() / 2 for sign in (1, -1))
    assert at_k == pytest.approx([abs(0.5 - swirl), 0.5 + swirl])
    assert at_other == pytest.approx(at_k[::-1])


def test_the_triangular_band_shifts_with_the_flux():
    k1, k2 = 0.3, 1.1
    band = -2 * sum(math.cos(k + 0.4) for k in (k1, k2 - k1, -k2))
    assert bands(model_of(lattice="triangular", flux=0.4), [k1, k2]).item() == pytest.approx(band)


def test_the_examples_have_their_textbook_bands():
    kx, ky = k = 0.7, 2.1
    lieb = 2 * math.hypot(math.cos(kx / 2), math.cos(ky / 2))
    assert bands(model_of(JOBS / "lieb.toml"), k)[0] == pytest.approx([-lieb, 0, lieb])
    dimer = abs(1 + 0.25 * np.exp(1j * kx))
    assert bands(model_of(JOBS / "dimerised.toml"), [kx])[0] == pytest.approx([-dimer, dimer])
    legs = -2 * math.cos(kx) + np.array([-0.5, 0.5])
    assert bands(model_of(JOBS / "ladder.toml"), [kx])[0] == pytest.approx(legs)
    # At M, copper mixes with the oxygen state that t2 lowers, and the other is left alone.
    mixed = np.linalg.eigvalsh([[0, 1.3 * 8**0.5], [1.3 * 8**0.5, 3.6 - 4 * 0.65]])
    at_m = bands(model_of(JOBS / "three-band.toml"), [np.pi, np.pi])[0]
    assert at_m == pytest.approx([*mixed, 3.6 + 4 * 0.65])


def test_a_cell_from_python_is_the_one_of_a_file_and_of_a_result(tmp_path):
    keys = {"L": 3, "U": 4, "t2": 2}
    own = hpcclust.run(cell=LADDER, **keys)
    filed = hpcclust.run(JOBS / "ladder.toml", Nc=3, output=tmp_path / "a.h5", **keys)
    # Across a box of width 2, each bond counts twice.
    assert own["energy"] == pytest.approx(hpcclust.solve(L="3x2", U=4).energy, abs=1e-10)
    assert own["energy"] == pytest.approx(filed["energy"], abs=1e-10)
    assert job_from_text(own.job, command="run") == read_job(None, keywords=keys | {"cell": LADDER})


def test_amounts_follow_the_keys():
    site = {"energy": "1 - 0.5*mass", "U": "U/2"}
    bond = {"R": [1], "t": "-2*t2 + t", "phase": "pi/2", "W": "3 U1"}
    cell = {"vectors": [[1]], "sites": [site], "bonds": [bond]}
    model = model_of(cell=cell, mass=4, U=6, t=2, t2=0.5, U1=0.5)
    assert {bond.R: bond.value for bond in model.cell.up} == {(-1,): 1j, (0,): -1, (1,): -1j}
    assert (model.interaction.U, {bond.value for bond in model.interaction.W}) == ((3,), {1.5})


def test_a_key_that_a_cell_uses_and_the_job_forgets_is_mentioned():
    job = read_job(None, keywords={"L": 2, "U": 1, "cell": LADDER})
    assert job.notes == ("the cell uses t2, which the job leaves at 0",)


def test_a_changed_cell_has_another_checksum():
    def checksum(**changes):
        job = read_job(None, keywords={"L": 2, "U": 1, "cell": LADDER | changes})
        return job.points[0].parameters()["checksum"]

    assert checksum() == checksum(name="mine") != checksum(bonds=LADDER["bonds"][:2])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"bonds": [{"from": "a", "to": "c"}]}, "bond 1: to = 'c' is no site.*sites are a, b"),
        ({"bonds": [{"from": "a"}]}, "bond 1: to is missing"),
        ({"bonds": [{"from": "a", "to": "a"}]}, "joins a site to itself"),
        ({"bonds": [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]}, "List each bond once"),
        ({"bonds": [{"from": "a", "to": "b", "R": [1, 0]}]}, "one number for each vector"),
        ({"bonds": [{"from": "a", "to": "b", "t": "J"}]}, "keys that a cell can use"),
        ({"bonds": [{"from": "a", "to": "b", "phaze": 1}]}, "Did you mean phase"),
        ({"sites": ["a", "a"]}, "two sites called"),
        ({"vectors": [[1, 0], [2, 0]]}, "parallel"),
        ({"vectors": [[1, 0]]}, r"\[\[1\]\] for a chain or a ladder"),
        ({"bonds": LADDER["bonds"][:2]}, "the cell doesn't use t2"),
    ],
)
def test_a_bad_cell_is_refused_with_its_cause(changes, said):
    with pytest.raises(InputError, match=said):
        model_of(cell=LADDER | changes, t2=1)


def test_a_supercell_may_be_spelled_with_any_of_its_rows():
    spellings = ["(2,1)x(-1,2)", "(-1,2)x(2,1)", "(5,0)x(2,1)", ((2, 1), (1, 3)), 5]
    found = [hpcclust.levels(lattice="square", L=L, U=3, count="all")["energy"] for L in spellings]
    assert np.ptp(found, axis=0).max() < 1e-10
    assert hpcclust.levels(L=spellings[0], Nc=spellings[2], U=3)[0].energy == pytest.approx(
        found[0][0]
    )


def test_a_row_names_the_shapes_that_plain_numbers_chose():
    (point,) = read_job(None, ["lattice=triangular", "L=36", "Nc=3", "U=1"]).points
    assert [point.parameters()[key] for key in ("L", "Nc", "step")] == ["6x6", "(2,-1)x(1,1)", None]
