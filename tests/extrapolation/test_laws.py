"""Limits on any lattice, against exact results and published values."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.linalg import eigsh

import hpcclust
from hpcclust.jobfile import read_job
from hpcclust.references import bethe
from hpcclust.results import Results
from hpcclust.rows.parameters import torus
from tests.helpers import json_rows, needs

ANALYSIS = Path(__file__).parents[2] / "analysis"


def point(**keys):
    return read_job(None, keywords={"L": "inf"} | keys).points[0]


def limit(rows):
    (only,) = hpcclust.extrapolate(rows if isinstance(rows, Results) else Results(rows))
    return only


def heisenberg_energy(model):
    """Σ (S·S - 1/4) per site, on the cluster's torus."""
    cells, each = model.Nc.real_space, model.cell.sites
    sites, r = cells.cells * each, cells.vectors(np.arange(cells.cells))
    states = np.array([s for s in range(2**sites) if s.bit_count() == sites // 2])
    starts, ends = [], []
    for R, a, b, _ in model.cell.hops:
        for cell, other in enumerate(cells.index(r + np.array(R)[:, None]).tolist()):
            i, j = cell * each + a, other * each + b
            starts.append(np.flatnonzero((states >> i ^ states >> j) & 1))
            ends.append(np.searchsorted(states, states[starts[-1]] ^ (1 << i | 1 << j)))
    starts, ends = np.concatenate(starts), np.concatenate(ends)
    values = np.repeat([0.25, -0.25], len(starts))
    matrix = coo_array((values, (np.tile(starts, 2), np.concatenate([ends, starts]))))
    return eigsh(matrix.tocsr(), 1, which="SA", tol=1e-9)[0][0] / sites


@pytest.mark.parametrize(
    ("lattice", "sizes", "exact", "method", "widest"),
    [
        ("square", [8, 10, 12, 14], -0.66944 - 4 / 8, "neel", 0.01),
        ("square", [4, 6, 8, 9, 10, "4x3", 12], -0.66944 - 4 / 8, "neel", 0.03),
        ("square", [9, 11, 13], -0.66944 - 4 / 8, "general", 0.3),
        ("honeycomb", [3, 4, 5, 6, 7], -0.5445 - 3 / 8, "neel", 0.01),
        ("triangular", [8, 10, 12, 14], -0.5502 - 6 / 8, "general", 0.1),
    ],
)
def test_the_heisenberg_limit(lattice, sizes, exact, method, widest):
    points, J = [point(lattice=lattice, Nc=Nc, U=400) for Nc in sizes], 0.01
    found = limit(p.parameters() | {"energy": J * heisenberg_energy(p.model)} for p in points)
    assert found.method == method
    assert abs(found.energy - J * exact) < found.energy_error < widest * J * -exact


@cache
def lines(name):
    with (ANALYSIS / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(line for line in file if not line.startswith("#")))


def stored(filling, U, unit=1.0, T=0.0, lattice="square", column="energy"):
    """The point's clusters of up to 12 sites, as analysis/solve_clusters.py found them."""
    keys = {"lattice": lattice, "t": unit, "U": U * unit, "filling": filling, "T": T * unit}
    wanted = [lattice, *(f"{number:g}" for number in (0, U, filling, T))]
    return Results(
        point(Nc=row["Nc"], **keys).parameters()
        | {name: float(row[name] or 0) for name in (column, f"{column}_error")}
        | {name: unit * float(row[name]) for name in ("energy", "energy_error")}
        for row in lines("clusters")
        if list(row.values())[:5] == wanted and row[column] and torus(row["Nc"]).cells <= 12
    )


@pytest.mark.parametrize(
    ("filling", "U"), [(1, 2), (1, 4), (1, 8), (0.875, 4), (0.875, 8), (0.8, 2)]
)
def test_the_square_lattice_reaches_the_published_energies(filling, U):
    (row,) = hpcclust.compare(hpcclust.extrapolate(stored(filling, U)), "published")
    error, bar = (0.003, 0.01) if filling == 1 else (0.005, 0.017)
    assert row.relative_error < error
    assert abs(row.error) < row.energy_error < bar * -row.energy
    assert row.reference_filling == filling


def test_the_energies_that_took_no_part_in_the_fit():
    errors, bars = [], []
    for row in (row for row in lines("references") if row["use"] == "held out"):
        if float(row["U"]) <= 8 and row["T"] == "0.25":
            found = limit(stored(float(row["filling"]), float(row["U"]), T=0.25))
            errors.append(abs(found.energy - float(row["value"])))
            bars.append(np.hypot(found.energy_error, float(row["error"])))
    assert len(errors) >= 5
    assert np.sqrt(np.mean(np.square(errors))) < 0.004
    assert np.less(errors, bars).all()
    assert np.median(bars) < 0.012


def test_the_cubic_lattices_energy_and_entropy():
    found = limit(stored(1, 8, T=1, lattice="cubic", column="entropy"))
    for name, published in (("energy", -0.4042), ("entropy", 0.779)):  # Fuchs et al. 2011
        assert abs(found[name] - published) < min(0.02, found[f"{name}_error"])
        assert found[f"{name}_error"] < 0.05


def test_the_ordered_moment():
    found = limit(stored(1, 4, column="spin_order"))
    assert abs(found.ordered_moment - 0.236) < 0.04 < found.ordered_moment_error < 0.07  # Qin 2016
    assert found.spin_order == pytest.approx(found.ordered_moment**2 / 3)


@pytest.mark.parametrize("filling", [1, 0.875])
def test_a_limit_follows_the_unit_and_ignores_a_mirror_image(filling):
    rows = stored(filling, 4)
    plain, scaled = limit(rows), limit(stored(filling, 4, 1e-21))
    assert 1e21 * scaled.energy == pytest.approx(plain.energy)
    assert 1e21 * scaled.energy_error == pytest.approx(plain.energy_error)
    mirrored = next(row for row in rows if row.Nc == "(3,1)x(-1,3)")
    assert limit([*rows, dict(mirrored, Nc="(1,3)x(-3,1)")]) == pytest.approx(dict(plain))


def test_a_weak_interaction_against_first_order():
    job = {"L": "inf", "lattice": "triangular", "filling": 0.6}
    free = hpcclust.solve(Nc=1, U=0, accuracy=1e-4, **job).energy
    run = hpcclust.run(Nc=[2, 3, 4], U=0.1, accuracy=2e-4, **job)
    found, exact = limit(run), free + 0.1 * 0.6**2 / 4
    assert abs(found.energy - exact) < found.energy_error < 1e-3
    assert abs(found.energy - exact) < abs(run[-1].energy - exact) / 2


@pytest.mark.parametrize(
    ("L", "sizes", "filling"),
    [
        ("2x240", ["2x1", "2x2", "2x3"], 1),
        ("4x240", ["(1,1)x(1,-1)", "(1,2)x(1,-2)", "(1,3)x(1,-3)"], 1),
        ("8x240", ["2x1", "2x2", "2x3"], 0.8),
        ("12x12", ["2x1", "2x2", "3x1", "3x2", "(1,1)x(1,-1)", "(1,2)x(-1,1)"], 1),
    ],
)
def test_the_bar_covers_a_thin_or_small_lattice(L, sizes, filling):
    free = hpcclust.solve(lattice="square", L="inf", Nc=1, U=0, filling=filling, accuracy=1e-5)
    found = limit(hpcclust.run(L=L, Nc=sizes, U=0.05, filling=filling))
    error, side = abs(found.energy - (free.energy + 0.05 * filling**2 / 4)), int(L.split("x")[0])
    assert error < found.energy_error < 6 / side**2


@pytest.mark.parametrize("U", [0, 1])
def test_a_wide_lattice_is_preferred_to_a_long_thin_one(U):
    wide, thin = (hpcclust.run(L=L, Nc=["2x1", "2x2", "2x3"], U=U) for L in ("24x24", "8x240"))
    both, alone = limit([*thin, *wide]), limit(wide)
    assert (both.energy, both.energy_error) == (alone.energy, alone.energy_error)


def test_the_bar_reaches_a_ferromagnet_that_the_clusters_undercut():
    # DMRG finds this chain saturated, and free particles of one spin have the energy -2/π.
    found = limit(hpcclust.run(L=120, Nc=[2, 4, 6, 8], U=8, t2=-0.3, filling=0.5))
    assert found.energy < -2 / np.pi < found.energy + found.energy_error
    assert found.energy_error < 0.01


def test_a_given_mu_gives_the_filling_too():
    found, exact = limit(hpcclust.run(L=840, Nc=[5, 6, 7], U=4, mu=-0.3)), bethe.at_mu(-0.3, U=4)
    assert abs(found.filling - exact.filling) < found.filling_error < 0.15
    assert abs(found.energy - exact.energy) < found.energy_error < 0.1


def test_the_rings_gap_and_double_occupancy():
    found = limit(hpcclust.run(L=48, Nc=[4, 6, 8], U=8, observables="double_occupancy"))
    below, exact, above = (bethe.at_filling(1, U=U) for U in (7.99, 8, 8.01))
    pairs = (above.energy - below.energy) / 0.02
    assert abs(found.double_occupancy - pairs) < found.double_occupancy_error < 0.03 * pairs
    assert abs(found.charge_gap - exact.charge_gap) < found.charge_gap_error < 0.7


def test_heat_leaves_little_to_extrapolate():
    job = {"L": "inf", "lattice": "honeycomb", "U": 4, "T": 4, "filling": 0.8, "accuracy": 1e-3}
    found, larger = limit(hpcclust.run(Nc=[1, 2, 3], **job)), hpcclust.solve(Nc="3x1", **job)
    assert found.method == "thermal"
    assert abs(found.energy - larger.energy) < found.energy_error + larger.energy_error < 0.01


def test_published_values_on_the_command_line(tmp_path):
    hpcclust.run(L="8x8", Nc="2x2", U=[4, 8], output=tmp_path / "run.h5")
    rows = json_rows("compare", "run.h5", "published", cwd=tmp_path)
    assert [row["reference"] for row in rows] == [-0.8603, -0.5247]
    assert "LeBlanc" in rows[0]["reference_source"]
    needs("matplotlib")
    figure = hpcclust.plot(tmp_path / "run.h5", reference="published")
    assert [-0.8603, -0.5247] in [list(line.get_ydata()) for line in figure.axes[0].lines]
