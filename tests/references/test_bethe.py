import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import expit, j0, j1, zeta

from hpcclust.errors import ConvergenceError
from hpcclust.references import bethe
from hpcclust.references.bethe import BetheState, at_filling, at_mu


@pytest.mark.parametrize(
    ("U", "filling", "energy"),
    # Independent solutions of the Lieb–Wu equations.
    [(4, 1, -0.5737293678984945), (4, 0.5, -0.7580435123855838), (2, 1.2, -0.5479879925444573)],
)
def test_known_energies(U, filling, energy):
    assert at_filling(filling, U=U).energy == pytest.approx(energy, abs=1e-11)


def test_published_mu_at_quarter_filling():
    mu = -0.726930427436425
    assert at_filling(0.5, U=4).mu == pytest.approx(mu, abs=1e-11)
    assert at_mu(mu, U=4).filling == pytest.approx(0.5, abs=1e-11)


@pytest.mark.parametrize("U", [0.5, 0.99, 1.01, 4, 30])
def test_half_filling_against_lieb_and_wus_integrals(U):
    def integral(bessels):
        damped = lambda w: bessels(w) * expit(-w * U / 2) / w  # noqa: E731
        return quad(damped, 0, 80 / U, epsabs=1e-12, epsrel=1e-12, limit=1000)[0]

    state = at_filling(1, U=U)
    assert state.energy == pytest.approx(-4 * integral(lambda w: j0(w) * j1(w)), abs=1e-10)
    assert state.charge_gap == pytest.approx(U - 4 + 8 * integral(j1), abs=1e-10)
    assert state.mu == U / 2


@pytest.mark.parametrize("U", [0, 1e-300, 9e-6, 1e-3])
def test_weak_coupling_series_at_half_filling(U):
    series = -4 / math.pi + U / 4 - 7 * zeta(3) / (16 * math.pi**3) * U**2
    assert at_filling(1, U=U).energy == pytest.approx(series, abs=1e-11)


@pytest.mark.parametrize("U", [0, 1e-9, 1e-5])
def test_weak_coupling_is_hartree(U):
    mu = -2 * math.cos(0.15 * math.pi) + 0.15 * U
    energy = -4 / math.pi * math.sin(0.15 * math.pi) + 0.0225 * U
    state = at_filling(0.3, U=U)
    assert (state.energy, state.mu) == pytest.approx((energy, mu), abs=1e-10)


@pytest.mark.parametrize("filling", [1e-9, 0.3, 0.9, 1 - 1e-13])
@pytest.mark.parametrize("U", [1e12, 1e300])
def test_huge_U_is_spinless_fermions(U, filling):
    state = at_filling(filling, U=U)
    assert state.energy == pytest.approx(-2 / math.pi * math.sin(math.pi * filling), abs=1e-10)
    assert state.mu == pytest.approx(-2 * math.cos(math.pi * filling), abs=1e-10)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(U=st.floats(0.5, 30), filling=st.floats(0.05, 0.95) | st.floats(1.05, 1.95))
def test_mu_is_the_slope_of_the_energy_and_gives_the_filling_back(U, filling):
    below, state, above = (at_filling(filling + shift, U=U) for shift in (-1e-4, 0, 1e-4))
    assert state.mu == pytest.approx((above.energy - below.energy) / 2e-4, abs=1e-6)
    back = at_mu(state.mu, U=U)
    assert (back.filling, back.energy) == pytest.approx((filling, state.energy), abs=1e-9)


def test_the_plateau_ends_at_the_gap():
    half = at_filling(1, U=4)
    for side in (-1, 1):
        edge = half.mu + side * half.charge_gap / 2
        assert at_mu(edge - side * 1e-6, U=4).filling == 1
        assert side * (at_mu(edge + side * 1e-6, U=4).filling - 1) > 1e-5
        assert at_filling(1 + side * 1e-9, U=4).mu == pytest.approx(edge, abs=1e-9)


def test_empty_and_full_bands():
    assert at_filling(0, U=4) == BetheState(0, 0, -2, None)
    assert at_filling(2, U=4) == BetheState(4, 2, 6, None)
    assert at_mu(-3, U=4) == BetheState(0, 0, -3, None)
    assert at_mu(7, U=4) == BetheState(4, 2, 7, None)


@pytest.mark.parametrize("t", [-1, 0.25, -3])
@pytest.mark.parametrize("filling", [0.5, 1, 1.5])
def test_t_sets_the_scale(t, filling):
    unit, state = at_filling(filling, U=4), at_filling(filling, U=4 * abs(t), t=t)
    expected = abs(t) * np.array([unit.energy, unit.mu, unit.charge_gap])
    assert [state.energy, state.mu, state.charge_gap] == pytest.approx(expected, abs=1e-12)
    assert at_mu(state.mu, U=4 * abs(t), t=t).filling == pytest.approx(filling, abs=1e-10)


def test_atomic_limit():
    assert at_filling(0.4, U=4, t=0) == BetheState(0, 0.4, 0, 0)
    assert at_filling(1, U=4, t=0) == BetheState(0, 1, 2, 4)
    assert at_filling(1.5, U=4, t=0) == BetheState(2, 1.5, 4, 0)
    assert [at_mu(mu, U=4, t=0).filling for mu in (-1, 0, 1, 4, 5)] == [0, 0.5, 1, 1.5, 2]
    assert at_mu(0, U=0, t=0).filling == 1


def test_a_quadrature_that_is_too_coarse_is_an_error(monkeypatch):
    monkeypatch.setattr(bethe, "ORDER", 2)
    with pytest.raises(ConvergenceError, match="Lieb–Wu"):
        at_filling(0.123, U=0.77)
