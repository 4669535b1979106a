import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcclust
from hpcclust.errors import InputError
from hpcclust.extrapolation.extrapolate import extrapolate
from hpcclust.references import bethe
from hpcclust.report.compare import compare
from hpcclust.report.plot import draw
from hpcclust.results import Results
from tests.helpers import needs
from tests.report.tables import row, scan, table

# From `hpcclust run L=120 Nc=[1,2,3,4,5,6,8,10,12]` and `hpcclust bethe`, by (U, filling).
SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12)
ENERGIES = {
    (4, 1): "0 -.6776100 -.4877489 -.6085148 -.5379514 -.5907608 -.5836604 -.5801684 -.5782192",
    (8, 1): "0 -.4320134 -.2659470 -.3533867 -.2988876 -.3386426 -.3336768 -.3314309 -.3302261",
    (4, 0.5): "-.636474 -.653436 -.726747 -.777092 -.752679 -.748688 -.762153 -.754949 -.759587",
    (8, 0.75): "-.450055 -.556046 -.675183 -.649721 -.662540 -.660215 -.669445 -.661357 -.662093",
}
BETHE = {(4, 1): -0.5737294, (8, 1): -0.3275305, (4, 0.5): -0.7580435, (8, 0.75): -0.6634897}
SMALLEST_EVEN_GAP = {(4, 1): 1.638, (8, 1): 4.888}
EVEN = [2, 4, 6, 8, 10, 12]


def stored(U, filling, sizes=SIZES, **more):
    energies = dict(zip(SIZES, map(float, ENERGIES[U, filling].split()), strict=True))
    keys = {"L": 120, "U": U, "filling": filling, "charge_gap": SMALLEST_EVEN_GAP.get((U, filling))}
    return Results(row(Nc=Nc, energy=energies[Nc], **keys | more) for Nc in sizes)


def made_up(energy=lambda Nc: -1 - 1 / Nc**2, **keys):
    keys = {"L": "inf", "U": 4, "Nc": [2, 4, 6, 8]} | keys
    return scan(lambda Nc, **_: {"energy": energy(Nc)}, **keys)


def limit(run):
    (only,) = extrapolate(run).results
    return only


@pytest.mark.parametrize("U", [4, 8])
def test_half_filling_reaches_lieb_and_wu(U):
    found, exact = limit(stored(U, 1)), BETHE[U, 1]
    assert (found.method, found.sizes, found.L) == ("powers", "2,4,6,8,10,12", "inf")
    assert found.energy == pytest.approx(exact, rel=5e-4)
    assert abs(found.energy - exact) < found.energy_error < 2e-3 * abs(exact)


@pytest.mark.parametrize("point", [(4, 0.5), (8, 0.75)])
def test_a_metal_is_within_a_bar_under_one_per_cent(point):
    found = limit(stored(*point, charge_gap=0.0))
    assert (found.method, found.charge_gap, found.charge_gap_error) == ("general", 0, 0)
    assert abs(found.energy - BETHE[point]) < found.energy_error < 0.01 * abs(BETHE[point])


def test_random_choices_of_sizes_cover_bethe_nearly_always_and_in_any_order():
    random, misses = np.random.default_rng(0), []
    for point in list(BETHE) * 10:
        sizes = random.permutation(SIZES)[: random.integers(3, 6)].tolist()
        found = limit(stored(*point, sizes))
        misses.append(abs(found.energy - BETHE[point]) / found.energy_error)
    assert sorted(misses)[-2] < 1
    assert max(misses) < 1.5
    assert found == limit(stored(*point, sorted(sizes)))


@settings(max_examples=10)
@given(st.floats(-2, 2), st.floats(-2, 2), st.floats(-2, 2))
def test_a_series_of_the_assumed_form_gives_its_limit(exact, a, b):
    found = limit(made_up(lambda Nc: exact + a / Nc**2 + b / Nc**3, Nc=EVEN))
    assert found.energy == pytest.approx(exact, abs=1e-11)


@settings(max_examples=5)
@given(st.sampled_from(list(BETHE)), st.floats(0.01, 100), st.sampled_from([1, -1]))
def test_the_limit_and_its_bar_follow_the_unit_of_energy(point, unit, sign):
    run = stored(*point)
    columns = ("U", "energy", "charge_gap")
    scaled = Results(
        {**each, "t": sign * unit} | {name: unit * (each[name] or 0) for name in columns}
        for each in run
    )
    for name in ("energy", "energy_error"):
        assert limit(scaled)[name] == pytest.approx(unit * limit(run)[name], rel=1e-4)


@pytest.mark.parametrize("sizes", [EVEN, [3, 5, 6]])
def test_the_rows_own_errors_widen_the_bar(sizes):
    clean, noisy = (limit(stored(8, 1, sizes, L="inf", energy_error=e)) for e in (0, 0.05))
    assert noisy.energy_error > max(clean.energy_error, 0.03)


def test_sizes_that_agree_by_chance_claim_no_precision():
    # A cluster with at most one particle doesn't feel U, so all these give the free energy.
    run = hpcclust.run(L=120, Nc=[1, 2, 3], U=8, filling=0.25)
    assert np.ptp(run.column("energy")) < 1e-9
    found = limit(run)
    assert found.energy_error > abs(found.energy - bethe.at_filling(0.25, U=8).energy) > 1e-3


@settings(max_examples=10)
@given(st.integers(6, 60), st.floats(0.05, 1.95), st.floats(-3, 3), st.floats(-1, 1))
def test_without_interaction_the_bar_is_the_finite_lattices(L, filling, twist, t2):
    k = 2 * np.pi * (np.arange(20_000) + 0.5) / 20_000
    levels = np.sort(-2 * np.cos(k) - 2 * t2 * np.cos(2 * k))
    exact = 2 * np.interp(filling / 2 * len(k), range(len(k) + 1), np.cumsum([0, *levels])) / len(k)
    run = hpcclust.run(L=L, Nc=1, U=0, filling=filling, twist=twist, t2=t2)
    found = limit(run)
    assert (found.method, found.energy) == ("exact", run[0].energy)
    assert abs(found.energy - exact) < found.energy_error < 32 / L**2


def test_the_largest_lattice_of_each_size_is_used_and_mixed_lattices_widen_the_bar():
    large = made_up(L=96)
    assert limit(table(*made_up(lambda Nc: 7.0, L=48), *large)) == limit(large)
    mixed = table(*made_up(L=96, Nc=[2, 4, 6]), *made_up(L=120, Nc=8))
    assert limit(mixed).energy_error > limit(large).energy_error > limit(made_up()).energy_error


@pytest.mark.parametrize(
    ("run", "sizes", "note"),
    [
        (made_up(L=24), "2,4,6", "Nc=8 left out, as L must be at least 4 Nc"),
        (made_up(V=1, beta="1/3", Nc=[2, 3, 4, 6, 9]), "3,6,9", "Nc=2,4 left out, as the pot"),
        (made_up(L=48, step=[None, "1/48"]), "2,4,6,8", "Nc=2,4,6,8 left out, as the step"),
    ],
)
def test_rows_that_are_left_out_are_named(run, sizes, note):
    found = extrapolate(run)
    assert found.results.column("sizes") == [sizes]
    assert len(found.refused) == 1
    assert note in found.refused[0]


def test_one_refusal_leaves_the_other_points():
    found = extrapolate(table(*made_up(), *made_up(U=8, Nc=[2, 4])))
    assert found.results.column("U") == [4]
    assert found.refused == ["U=8 filling=1: 3 cluster sizes are needed, and it has 2"]


def test_symmetry_fixes_the_filling_at_one_mu():
    run = Results(dict(each, filling=1.0) for each in made_up(given="mu", mu=[2.0, 1.9]))
    found = extrapolate(run)
    fixed, free = found.results
    assert (fixed.method, fixed.energy, fixed.filling_error) == ("powers", pytest.approx(-1), 0)
    assert (free.method, free.filling_error > 0.01) == ("general", True)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (scan(L=(8, 8), U=4, Nc=[(2, 2), (4, 2), (4, 4)]), "at least 4 Nc along each axis"),
        (made_up(L=48, given="particles", particles=48), "run at a filling"),
        (made_up(L=48, step="1/48"), "it has 0; Nc=2,4,6,8 left out"),
        (table(*(row(L=L, Nc=L, U=4) for L in (6, 8, 10))), "L must be at least"),
        (scan(Nc=None, U=[1, 2]), "no cluster sizes"),
        (table({"up": 1, "energy": 0.0}), "levels"),
        (table(), "no rows"),
    ],
)
def test_what_has_no_limit_is_refused_with_the_reason(run, message):
    with pytest.raises(InputError, match=message):
        extrapolate(run)


def test_compare_and_plot_take_the_limits():
    limits = extrapolate(table(*stored(4, 1), *stored(8, 1))).results
    exact = scan(lambda U, **_: {"energy": BETHE[U, 1]}, L="inf", Nc=None, U=[4, 8])
    assert max(compare(limits, exact).results.column("relative_error")) < 5e-4
    needs("matplotlib")
    (bars,) = draw(limits).axes[0].collections
    heights = [np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()]
    assert heights == pytest.approx(limits.column("energy_error"))
