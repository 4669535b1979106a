"""Correlations and transport against sum rules and exact results, on blocks that are iterated."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import hpcclust
from hpcclust.measuring import measurement
from hpcclust.thermal import sampling

CORRELATIONS = ["spin_correlation", "charge_correlation", "pair_correlation"]
STATIC = ["static_spin_susceptibility", "static_charge_susceptibility"]
OPTICS = {"omega": [0.0, 1.5, 4.0], "eta": 0.4}
RASHBA = [{"R": [1], "t": 1}, {"R": [1], "t": 0.4, "phase": "pi/2", "spin": "y"}]


def lieb_wu(L, particles, U, twist):
    """The energy of a ring with 4m + 2 particles, from the Bethe equations with a flux."""
    u, (n, m) = U / 4, (particles, particles // 2)
    charges, spins = np.arange(n) - (n - 1) / 2, np.arange(m) - (m - 1) / 2

    def equations(roots):
        k, rapidities = roots[:n], roots[n:]
        phases = 2 * np.arctan((np.sin(k)[:, None] - rapidities) / u)
        among = 2 * np.arctan((rapidities[:, None] - rapidities) / (2 * u))
        first = L * k + phases.sum(axis=1) - 2 * np.pi * charges - twist
        return np.append(first, -phases.sum(axis=0) - among.sum(axis=1) - 2 * np.pi * spins)

    roots = fsolve(equations, np.append(2 * np.pi * charges / L, spins / 2), xtol=1e-12)
    return -2 * np.cos(roots[:n]).sum()


def curvature(energy, step):
    values = [energy(n * step) for n in range(-2, 3)]
    return np.dot([-1, 16, -30, 16, -1], values) / (12 * step**2)


def test_the_drude_weight_is_the_bethe_ansatzs():
    row = hpcclust.solve(L=10, U=4, particles=6, observables="drude_weight")
    assert row.energy * 10 == pytest.approx(lieb_wu(10, 6, 4, 0), abs=1e-9)
    stiffness = np.pi * 10 * curvature(lambda twist: lieb_wu(10, 6, 4, twist), 0.05)
    assert row.drude_weight == pytest.approx(stiffness, abs=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"L": 8, "U": 3, "terms": "0.3 n_down[0] cdag_up[0] c_up[1] + h.c.", "up": 4, "down": 3},
        {"L": 7, "U": 4, "cell": {"vectors": [[1]], "bonds": RASHBA}, "particles": 6},
    ],
    ids=["correlated hopping", "spin-orbit"],
)
def test_kohns_formula(keys):
    row = hpcclust.solve(**keys, twist=0.4, observables="drude_weight")
    bent = curvature(lambda change: hpcclust.solve(**keys, twist=0.4 + change).energy, 0.02)
    assert row.drude_weight == pytest.approx(np.pi * keys["L"] ** 2 * bent, abs=1e-6)


def test_sum_rules_on_a_ring_of_ten():
    omega = np.linspace(-60, 60, 2401)
    asked = [*CORRELATIONS, "double_occupancy", "kinetic_energy", "spin_structure", "spin_order"]
    asked += ["optical_conductivity", "drude_weight", "spin_scattering", "spin_squared"]
    row = hpcclust.solve(
        L=10, U=4, observables=asked, distances=list(range(10)), omega=omega, eta=0.2, zones=1
    )
    # The total spin and the number of particles are sharp.
    assert (row.spin_correlation.sum(), row.charge_correlation.sum()) == pytest.approx((0, 0))
    assert row.spin_correlation[0] == pytest.approx((1 - 2 * row.double_occupancy) / 4)
    assert row.spin_squared == pytest.approx([3 * row.spin_correlation[0]])
    assert row.pair_correlation[0] == pytest.approx(row.double_occupancy)
    # At half filling, pairs and charge are components of one pseudospin.
    signs = (-1) ** np.arange(10)
    assert row.pair_correlation[1:] == pytest.approx((signs * row.charge_correlation / 2)[1:])
    assert row.spin_scattering == pytest.approx(row.spin_structure, abs=1e-9)
    assert (row.spin_order, row.spin_order_q) == (pytest.approx(row.spin_structure[5] / 10), "1/2")
    # The Lorentzians' tails beyond the range hold 2η/60π of the weight.
    regular = row.optical_conductivity.sum() * 0.05 / (1 - 0.4 / 60 / np.pi)
    assert regular + row.drude_weight == pytest.approx(-np.pi * row.kinetic_energy, rel=2e-4)


def test_a_static_susceptibility_is_the_response_to_a_weak_wave():
    job = {"L": 8, "U": 3, "particles": 6, "twist": 0.3}
    row = hpcclust.solve(**job, observables="static_charge_susceptibility", zones=1)
    bent = curvature(lambda V: hpcclust.solve(**job, V=V, beta="1/4").energy, 0.02)
    assert row.static_charge_susceptibility[2] == pytest.approx(-2 * bent, abs=1e-6)


def test_at_zero_momentum_it_is_thermodynamic():
    asked = [*STATIC, "compressibility", "spin_susceptibility"]
    row = hpcclust.solve(
        lattice="honeycomb", L="2x2", Nc="1x1", U=3, T=0.4, mu=0.5, h=0.3, observables=asked
    )
    assert row.static_charge_susceptibility[0, 0] == pytest.approx(row.compressibility)
    assert row.static_spin_susceptibility[0, 0] == pytest.approx(row.spin_susceptibility)


@pytest.mark.parametrize(
    "keys",
    [
        {
            "L": "4x4",
            "Nc": "(2,2)x(-2,2)",
            "t2": -0.3,
            "twist": "0.3x1",
            "mu": -0.5,
            "pairing": "d",
        },
        {"L": 4, "particles": 4, "pairing": "extended_s"},  # a partly filled shell
        {"lattice": "kagome", "L": "2x1", "Nc": "1x1", "mu": 0.3, "T": 0.5, "h": 0.2},
        {"L": 8, "Nc": 4, "cell": {"vectors": [[1]], "bonds": RASHBA}, "filling": 0.6, "h": 0.3},
    ],
    ids=["square", "shell", "kagome", "spin-orbit"],
)
def test_the_eigensolver_obeys_wicks_theorem_without_interaction(keys):
    asked = [*CORRELATIONS, *STATIC, "pair_vertex", "optical_conductivity", "drude_weight"]
    asked += ["spin_scattering_spectrum", "charge_structure", "green_function"]
    job = keys | OPTICS | {"U": 0, "observables": asked}
    origin = [0] * (1 + ("x" in str(keys["L"])))
    job["distances"] = [origin, [1, *origin[1:]]]
    wick, solved = hpcclust.solve(**job), hpcclust.solve(**job, basis="momentum")
    for name in asked:
        assert solved[name] == pytest.approx(wick[name], abs=1e-7), name
    if keys.keys() & {"mu"}:
        assert solved.pair_vertex == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("ensemble", [{"particles": 5}, {"T": 0.7, "mu": 1}, {"filling": 0.75}])
def test_atoms_agree_with_the_eigensolver(ensemble):
    asked = [*CORRELATIONS, *STATIC, "pair_vertex", "spin_order", "charge_scattering_spectrum"]
    job = {
        "lattice": "honeycomb",
        "t": 0,
        "mass": 0.5,
        "L": "2x1",
        "U": 3,
        "distances": [[0, 0], [1, 0]],
    }
    job |= ensemble | OPTICS | {"observables": asked}
    job["operators"] = {"three": "n[0,0;A] n_up[0,0;B] n_down[1,0;A] + 2 Sx[0,0;A] Sx[0,0;A]"}
    atoms, solved = hpcclust.solve(**job), hpcclust.solve(**job, symmetries=False)
    for name in [*asked, "three"]:
        assert solved[name] == pytest.approx(atoms[name], abs=1e-9), name


def test_strong_coupling_gives_the_heisenberg_chain():
    # The error of L sites falls as 1/L², and the exact value is (1/4 - ln 2)/3.
    rows = hpcclust.run(L=[6, 8], U=200, observables="spin_correlation", distances=[1])
    six, eight = (row.spin_correlation[0] for row in rows)
    assert (64 * eight - 36 * six) / 28 == pytest.approx((1 / 4 - np.log(2)) / 3, abs=3e-4)


def test_sampled_bars_cover_the_exact_values(monkeypatch):
    asked = [*CORRELATIONS, STATIC[0], "optical_conductivity", "drude_weight", "resistivity"]
    job = {"L": 4, "U": 4, "t2": 0.3, "twist": 0.5, "T": 1, "mu": 1, "distances": [0, 1, 2]}
    job |= OPTICS | {"observables": asked, "zones": 1}
    exact = hpcclust.solve(**job)
    monkeypatch.setattr(measurement, "EXACT_THERMAL", 0)
    monkeypatch.setattr(sampling, "UNSAMPLED", 6)
    pulls = []
    for seed in range(2):
        row = hpcclust.solve(**job, samples=8, seed=seed)
        pulls += [np.ravel((row[name] - exact[name]) / row[f"{name}_error"]) for name in asked]
    assert np.abs(np.concatenate(pulls)).max() < 5
    assert 0.4 < np.sqrt(np.mean(np.concatenate(pulls) ** 2)) < 1.7


def test_a_later_job_measures_only_what_it_adds(tmp_path, monkeypatch):
    job = {"L": 8, "Nc": 4, "U": 4, "T": 0.5, "output": tmp_path / "out.h5"}
    (first,) = hpcclust.run(**job, observables="spin_structure")
    monkeypatch.delattr("hpcclust.measuring.features.Squares.measure")
    (second,) = hpcclust.run(**job, observables=["spin_structure", "pair_correlation"])
    assert np.array_equal(second.spin_structure, first.spin_structure)
    assert second.pair_correlation[0] > 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step": 1, "observables": "spin_correlation"}, "spin_correlation needs the default step"),
        ({"V": 1, "beta": "1/8", "observables": "charge_order"}, "whole periods of the potential"),
        ({"observables": "resistivity"}, "resistivity needs a temperature"),
        ({"observables": "operator_spectrum", "omega": 0}, "needs the key operators"),
        ({"terms": "Sx[0]", "observables": "spin_gap"}, "spin_gap needs Sᶻ"),
        ({"terms": "Sx[0]", "T": 1, "observables": "spin_susceptibility"}, "needs Sᶻ"),
        ({"terms": "Sx[0]", "up": 2}, "up needs Sᶻ"),
    ],
    ids=str,
)
def test_what_has_no_meaning_is_refused_by_name(keys, message):
    with pytest.raises(hpcclust.InputError, match=message):
        hpcclust.run(L=8, Nc=4, U=4, **keys)
