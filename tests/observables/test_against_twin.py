import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import hpcclust
from tests.helpers import needs
from tests.models import METHODS, SMALL, TINY, by_method, models
from tests.twin import Twin

STATIC = [
    "double_occupancy",
    "kinetic_energy",
    "momentum_distribution",
    "density",
    "spin_structure",
    "charge_structure",
]
SPECTRAL = {"omega": [-3.0, -0.7, 0.0, 1.1, 4.0], "eta": 0.15}
mus = st.sampled_from([0.31, -1.13, 1.77])


def assert_matches(twin, model, ensemble, **method):
    observables = [*STATIC, "spectral_function", "density_of_states"]
    row = hpcclust.solve(observables=observables, **SPECTRAL, **model, **ensemble, **method)
    weights = twin.weights(**ensemble)
    for name, expected in twin.observables(weights).items():
        assert row[name] == pytest.approx(expected, abs=1e-8), name
    spectra = twin.spectral_function(weights, row.mu, **SPECTRAL)
    assert row.spectral_function == pytest.approx(spectra, abs=1e-7)
    assert row.density_of_states == pytest.approx(
        spectra.reshape(twin.sites, -1).mean(axis=0), abs=1e-7
    )


@settings(max_examples=20)
@given(models(SMALL), mus)
@example({"L": 6, "Nc": 2, "U": 4}, 0.31)
@example({"L": 6, "Nc": 3, "U": 4}, 1.77)
@example({"L": 6, "Nc": 1, "U": 2, "V": 1.5, "beta": "1/2"}, 0.31)
@example({"L": 6, "Nc": 1, "U": 2, "V": 1.5, "beta": "1/3", "phi": 0.5, "twist": np.pi}, 0.31)
@example({"L": 4, "Nc": 2, "step": 1, "U": 3}, 0.31)
def test_ground_state_at_given_mu(model, mu):
    twin = Twin(**model)
    assume(len(set(twin.spectrum[1][twin.weights(mu) > 0])) == 1)
    assert_matches(twin, model, {"mu": mu})


@settings(max_examples=12)
@given(models(SMALL), st.floats(0.1, 1.9))
@example({"L": 6, "Nc": 2, "U": -3}, 0.85)
@example({"L": 6, "Nc": 1, "U": 0}, 0.7)
def test_degenerate_states_of_one_particle_number_get_equal_weights(model, filling):
    twin = Twin(**model)
    assert_matches(twin, model, {"particles": round(filling * twin.sites)})


@pytest.mark.parametrize("method", [{"basis": "site"}, {"symmetries": False}, *METHODS], ids=str)
@settings(max_examples=3)
@given(model=models(TINY), particles=st.sampled_from([3, 4, 2]))
@example(model={"L": 5, "U": 3, "twist": 0.4}, particles=4)
def test_every_method_gives_the_same_observables(method, model, particles):
    needs("slepc4py")
    assert_matches(Twin(**model), model, {"particles": particles}, **method)


@pytest.mark.parametrize("method", [{}, {"basis": "site"}], ids=by_method)
@settings(max_examples=5)
@given(model=models([*TINY, (5,)]), mu=mus, T=st.sampled_from([0.4, 0.03, 5.0]))
@example(model={"L": 6, "Nc": 2, "U": 4}, mu=0.31, T=0.2)
def test_finite_temperature(method, model, mu, T):
    assert_matches(Twin(**model), model, {"mu": mu, "T": T}, **method)


@settings(max_examples=15)
@given(models(SMALL), st.sampled_from([1.0, 0.6, 1.45]), st.sampled_from([0.7, 3.0]))
def test_thermodynamics_are_the_derivatives_that_define_them(model, filling, T):
    twin = Twin(**model)
    energies, numbers, states = twin.spectrum

    def density(mu, T):
        return twin.weights(mu, T=T) @ numbers / twin.sites

    def mu_at(T):
        return brentq(lambda mu: density(mu, T) - filling, -60, 60, xtol=1e-14)

    def entropy(T):
        weights = twin.weights(mu_at(T), T=T)
        return -weights[weights > 0] @ np.log(weights[weights > 0]) / twin.sites

    mu, h = mu_at(T), 1e-4
    weights = twin.weights(mu, T=T)
    spins = states.multiply(states.conj()).T @ (np.subtract(*twin.counts) / 2) ** 2
    pairs = states.conj().multiply(twin.pairs @ states).sum(axis=0)
    expected = {
        "mu": mu,
        "energy": weights @ energies / twin.sites,
        "entropy": entropy(T),
        "specific_heat": T * (entropy(T + h) - entropy(T - h)) / (2 * h),
        "compressibility": (density(mu + h, T) - density(mu - h, T)) / (2 * h),
        "spin_susceptibility": weights @ spins.real / T / twin.sites,
        "double_occupancy": weights @ pairs.real / twin.sites,
    }
    row = hpcclust.solve(filling=filling, T=T, observables=list(expected)[2:], **model)
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-7)
