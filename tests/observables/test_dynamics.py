"""Green's functions and S(q, ω), against Lehmann sums, closed forms and sum rules."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import ConvergenceError
from hpcclust.measuring import poles, spectral
from hpcclust.measuring.fractions import pole_sum
from hpcclust.scan import worker
from tests.cell_twin import CellTwin
from tests.helpers import hpcclust as command
from tests.helpers import json_rows, needs
from tests.models import METHODS, by_method, model_of, random_cell

GREEN, DENSITIES = ["green_function", "self_energy"], ["spin_spectrum", "charge_spectrum"]
SPECTRAL = {"omega": [-3.0, -0.7, 0.0, 1.1, 4.0], "eta": 0.15}
Z = np.add(SPECTRAL["omega"], 0.15j)


def assert_matches_twin(keys, ensemble, **method):
    twin, model = CellTwin(**keys), model_of(**keys)
    is_periodic = "V" not in keys and "boundary" not in keys
    asked = GREEN[: 1 + is_periodic] + DENSITIES
    row = hpcclust.solve(observables=asked, **SPECTRAL, **keys, **ensemble, **method)
    weights, z = twin.weights(**ensemble), Z + row.mu
    green = twin.green_function(weights, z, model.lattice.shape)
    assert row.green_function.reshape(green.shape) == pytest.approx(green, abs=3e-7)
    for name, spins in zip(DENSITIES, [(0.5, -0.5), (1, 1)], strict=True):
        expected = twin.dynamic_structure(spins, weights, **SPECTRAL, cluster_shape=model.Nc.shape)
        assert row[name].reshape(expected.shape) == pytest.approx(expected, abs=1e-7), name
    if is_periodic:
        # Dyson's equation. A particle alone on the lattice feels no interaction.
        free = twin.green_function(twin.weights(particles=0), z, model.lattice.shape)
        expected = np.linalg.inv(free) - np.linalg.inv(green)
        assert row.self_energy.reshape(green.shape) == pytest.approx(expected, abs=1e-5, rel=1e-5)


def changed(keys, *, U=None, t=None):
    """The random cell with one U on every site, or one t on every bond, and no W."""
    sites = [site | {"U": site["U"] if U is None else U} for site in keys["cell"]["sites"]]
    bonds = [bond | {"W": 0, "t": bond["t"] if t is None else t} for bond in keys["cell"]["bonds"]]
    return keys | {"cell": keys["cell"] | {"sites": sites, "bonds": bonds}}


def ensemble_of(seed, keys):
    if seed % 3 == 0:
        return {"mu": 0.4, "T": 0.5}
    return {"particles": 1 + seed % (2 * CellTwin(**keys).sites - 1)}


@pytest.mark.parametrize("seed", range(800, 815))
def test_any_cell_agrees_with_lehmann_sums(seed):
    keys = random_cell(seed, 4)
    assert_matches_twin(keys, ensemble_of(seed, keys), symmetries=seed % 5 > 0)


@pytest.mark.parametrize("limit", [{"U": 0}, {"t": 0, "U": 3}], ids=str)
@pytest.mark.parametrize("seed", range(830, 836))
def test_the_shortcuts_agree_with_lehmann_sums(seed, limit):
    keys = changed(random_cell(seed, 4), **limit)
    assert_matches_twin(keys, ensemble_of(seed, keys))


def chain(sites):
    """A uniform chain with that many sites a cell."""
    names = "ABC"[:sites]
    ends = zip(names, names[1:] + "A", strict=True)
    return {
        "vectors": [[1]],
        "sites": [{"name": a, "position": [0], "energy": 0.3, "U": 4} for a in names],
        "bonds": [
            {"from": a, "to": b, "R": [int(b == "A")], "t": 1, "phase": 0, "W": 0} for a, b in ends
        ],
    }


@pytest.mark.parametrize("method", [{}, METHODS[1], METHODS[7]], ids=by_method)
@pytest.mark.parametrize(
    ("keys", "particles"),
    [
        ({"cell": chain(1), "L": 4}, 3),  # four ground states, of two momenta
        ({"cell": chain(1), "L": 4, "twist": 0.4}, 4),  # particles give the holes
        ({"cell": chain(2), "L": 2, "twist": 0.7}, 4),
    ],
    ids=["degenerate", "half filled", "two sites"],
)
def test_continued_fractions_agree_with_lehmann_sums(keys, particles, method):
    assert_matches_twin(keys, {"particles": particles}, **method)


def test_time_reversal_transposes_the_green_function():
    assert_matches_twin({"cell": chain(2), "L": 3, "Nc": 1}, {"mu": 1.1})


def test_a_ring_of_six_has_the_spectra_of_an_independent_diagonalisation():
    # From a real-space diagonalisation that shares nothing with this project; q = 0 to π.
    spin = [
        [0, 0, 0],
        [0.010126681622044043, 0.14050523288378758, 0.0007424449926751388],
        [0.010907365942141188, 0.11171926183784377, 0.0021546846430374506],
        [0.2707847920788163, 0.09709411385543265, 0.018162891871566687],
    ]
    charge = [
        [0, 0, 0],
        [0.0011450174696122821, 0.002249787959073839, 0.0031955234221756985],
        [0.0010322277231846178, 0.0015447644368560302, 0.2602941146820614],
        [0.0013086508063879833, 0.002066786170490264, 0.09033827214469778],
    ]
    row = hpcclust.solve(L=6, U=4, omega=[0.5, 1.3, 5], eta=0.2, observables=DENSITIES)
    for name, expected in zip(DENSITIES, (spin, charge), strict=True):
        assert row[name] == pytest.approx(np.array(expected)[[0, 1, 2, 3, 2, 1]], abs=1e-10)


@pytest.mark.parametrize("T", [0, 0.4])
def test_one_momentum_a_cluster_has_the_hatsugai_kohmoto_self_energy(T):
    U, mu = 3, 0.8
    job = {"L": 10, "Nc": 1, "U": U, "mu": mu, "T": T, **SPECTRAL}
    row = hpcclust.solve(observables=[*GREEN, "momentum_distribution"], **job)
    n, xi = row.momentum_distribution[:, None] / 2, -2 * np.cos(np.arange(10) * np.pi / 5) - mu
    expected = U * n + U**2 * n * (1 - n) / (Z - xi[:, None] - U * (1 - n))
    assert row.self_energy == pytest.approx(expected, abs=1e-11)


def test_no_interaction_gives_no_self_energy():
    job = {"lattice": "honeycomb", "L": "2x3", "Nc": "2x1", "U": 0, "t2": 0.2, "flux": 1, "h": 0.3}
    solved, free = (
        hpcclust.solve(observables=GREEN, symmetries=on, **SPECTRAL, **job) for on in (False, True)
    )
    assert solved.self_energy == pytest.approx(np.zeros((2, 3, 5, 2, 2)), abs=1e-11)
    assert free.green_function == pytest.approx(solved.green_function, abs=1e-11)
    assert not free.self_energy.any()


@pytest.mark.parametrize(
    "job",
    [{"L": 18, "Nc": 9, "mu": 0.1, "t2": 0.2}, {"L": 8, "Nc": 4, "mu": 0.7, "T": 0.5}],
    ids=str,
)
def test_sum_rules(job):
    U, far = 3, 3000
    asked = [*GREEN, "momentum_distribution", "spin_structure", "charge_structure", *DENSITIES]
    row = hpcclust.solve(U=U, observables=asked, matsubara=[far], omega=[0], eta=1e6, **job)
    k = 2 * np.pi * np.arange(job["L"]) / job["L"]
    xi = -2 * np.cos(k) - 2 * row.t2 * np.cos(2 * k) - row.mu
    # Each cluster has a Hartree shift of its own. G = 1/z + (ξ + Un)/z² + …, Σ = Un + U²n(1-n)/z.
    n = np.tile(row.momentum_distribution.reshape(job["Nc"], -1).mean(axis=0), job["Nc"]) / 2
    G, sigma = row.green_function[:, 0], row.self_energy[:, 0]
    assert -G.imag * far == pytest.approx(np.ones(len(k)), abs=1e-5)
    assert -G.real * far**2 == pytest.approx(xi + U * n, abs=1e-4)
    assert sigma.real == pytest.approx(U * n, abs=1e-4)
    assert -sigma.imag * far == pytest.approx(U**2 * n * (1 - n), abs=1e-3)
    # A very wide Lorentzian weighs every pole alike, so it integrates the spectrum.
    for name in ("spin", "charge"):
        static = row[f"{name}_structure"][::2]
        assert row[f"{name}_spectrum"][:, 0] * np.pi * 1e6 == pytest.approx(static, abs=1e-8)


def test_matsubara_frequencies_follow_each_rows_temperature():
    keys = {"cell": chain(2), "L": 2, "h": 0.3}
    twin = CellTwin(**keys)
    for row in hpcclust.run(T=[0.05, 0.6], mu=1, observables=GREEN, matsubara=3, **keys):
        assert row.matsubara == pytest.approx(np.pi * row.T * np.array([1, 3, 5]))
        expected = twin.green_function(twin.weights(1, T=row.T), 1j * row.matsubara + 1, (2,))
        assert row.green_function == pytest.approx(expected, abs=1e-9)


def test_condensed_poles_give_the_same_function_further_from_the_axis(monkeypatch):
    monkeypatch.setattr(poles, "MOST_EXACT", 3000)
    random, gathered = np.random.default_rng(0), poles.Poles(1, 1, 0.05)
    positions, strengths = random.normal(size=(5000, 1)), random.random((5000, 1)) / 2500
    for half in (slice(2500), slice(2500, None)):
        gathered.add([0], positions[half], strengths[half], np.ones((1, 1)))
    condensed = gathered.fractions(0)
    assert len(condensed.steps) < len(positions) / 1.5
    for eta in (0.05, 0.3):
        z = np.linspace(-4, 4, 101) + 1j * eta
        assert condensed.at(z) == pytest.approx(pole_sum(positions[:, 0], strengths, z), abs=3e-9)


@pytest.mark.parametrize(
    ("more", "is_exact"), [({}, True), ({"matrix": "shell"}, False), ({"T": 0.5}, False)], ids=str
)
def test_a_result_file_serves_other_frequencies(more, is_exact, tmp_path, monkeypatch):
    job = {"L": 4, "U": 4, "mu": 2, "observables": [GREEN[0], DENSITIES[0]]} | more
    monkeypatch.setattr(poles, "MOST_EXACT", 200)
    solved, attempt = [], worker._attempt
    monkeypatch.setattr(worker, "_attempt", lambda *args: solved.append(args) or attempt(*args))
    hpcclust.run(omega=[0], eta=0.3, output=tmp_path / "out.h5", **job)
    for frequencies, is_finer in (
        ({"omega": [-2, 0.4], "eta": 0.3}, False),
        ({"omega": [1], "eta": 0.9, "matsubara": [0.4, 2]}, False),
        ({"omega": [-2, 0.4], "eta": 0.1}, True),
    ):
        fresh = hpcclust.solve(**job, **frequencies)
        solved.clear()
        (row,) = hpcclust.run(output=tmp_path / "out.h5", **job, **frequencies)
        assert bool(solved) == (is_finer and not is_exact)
        for name in job["observables"]:
            assert row[name] == pytest.approx(fresh[name], abs=2e-7), name


def test_a_kept_file_opens_and_serves_as_a_cache(tmp_path, monkeypatch):
    job = {"lattice": "honeycomb", "L": "2x1", "Nc": "1x1", "U": 0.5, "t2": 0.2, "flux": 1.5}
    job |= {"observables": [*GREEN, *DENSITIES, "chern_number"], **SPECTRAL}
    kept = shutil.copy(Path(__file__).parents[1] / "files/dynamics.h5", tmp_path)
    fresh, (stored,) = hpcclust.solve(**job), hpcclust.load(kept)
    monkeypatch.delattr(worker, "_attempt")
    (again,) = hpcclust.run(output=kept, **job)
    for name in job["observables"]:
        assert stored[name] == pytest.approx(fresh[name], abs=1e-10), name
        assert again[name] == pytest.approx(fresh[name], abs=1e-10), name


def test_a_fraction_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(spectral, "MOST_STEPS", 3)
    with pytest.raises(ConvergenceError, match=r"did not resolve 0\.15"):
        hpcclust.solve(L=6, U=4, matrix="shell", observables="green_function", **SPECTRAL)


def test_complex_values_reach_files_and_json_from_several_ranks(tmp_path):
    needs("slepc4py")
    job = {"lattice": "honeycomb", "L": "2x1", "U": 3, "t2": 0.2, "flux": 1, "twist": "0.3x0.5"}
    job |= {"observables": GREEN + DENSITIES, "omega": [-1, 2], "eta": 0.4, "matsubara": [0.5]}
    words = [f"{key}={value}" for key, value in job.items()]
    (found,) = json_rows("run", *words, "matrix=shell", "-o", "out.h5", cwd=tmp_path, ranks=2)
    row, (stored,) = hpcclust.solve(**job), hpcclust.load(tmp_path / "out.h5")
    for name in GREEN:
        assert np.array_equal(np.array(found[name]) @ [1, 1j], stored[name])
    for name in job["observables"]:
        assert stored[name] == pytest.approx(row[name], abs=1e-6), name
    assert "complex" in command("show", "out.h5", cwd=tmp_path).stdout
    assert found["matsubara"] == [0.5]


@pytest.mark.parametrize(
    ("job", "words"),
    [
        ({"observables": GREEN, "matsubara": 8}, "needs T > 0"),
        ({"observables": GREEN, "matsubara": [0, 1]}, "matsubara must be positive"),
        ({"observables": GREEN, "matsubara": 0.5}, "matsubara must be a whole"),
        ({"observables": GREEN, "matsubara": [1e-4], "L": 12}, "Matsubara frequency = 0.0001"),
        ({"observables": GREEN, "omega": [0], "V": 1, "beta": "1/2"}, "a potential mixes"),
        ({"observables": GREEN, "omega": [0], "up": 2, "down": 1}, "no mu"),
        ({"observables": DENSITIES, "matsubara": [1]}, "spin_spectrum needs omega"),
        ({"observables": DENSITIES, "omega": [0], "Nc": 2, "step": 1}, "the default step"),
    ],
    ids=str,
)
def test_what_is_not_defined_is_refused(job, words):
    with pytest.raises(hpcclust.InputError, match=words):
        hpcclust.solve(**{"L": 4, "U": 4} | job)
