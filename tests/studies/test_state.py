"""The ground state's vector, against operators that are built here from its basis alone."""

import itertools

import numpy as np
import pytest

import hpcclust
from hpcclust import InputError


def literal_hop(state, spin, i, j):
    """c†_i c_j of one spin, with the sign that the order of the basis gives."""
    strings = [tuple(map(tuple, both)) for both in state.basis.swapaxes(0, 1).tolist()]
    number, matrix = {string: n for n, string in enumerate(strings)}, np.zeros((len(strings),) * 2)
    for string, column in number.items():
        own = list(string[spin])
        if own[j] and (i == j or not own[i]):
            own[j], own[i] = 0, 1
            after = (tuple(own), string[1]) if spin == 0 else (string[0], tuple(own))
            matrix[number[after], column] = (-1) ** sum(own[min(i, j) + 1 : max(i, j)])
    return matrix


def test_the_hamiltonian_is_the_textbooks_in_the_basis_that_it_names():
    t, U, h, twist = 3e-21, 7e-21, 1e-21, 0.8
    state = hpcclust.ground_state(L=5, t=t, U=U, h=h, twist=twist, up=3, down=2)
    hops = sum(literal_hop(state, spin, i, (i + 1) % 5) for spin in (0, 1) for i in range(5))
    hops = -t * np.exp(1j * twist / 5) * hops
    expected = hops + hops.conj().T + np.diag(U * state.basis.prod(axis=0).sum(axis=1) - h / 2)
    assert (state.hamiltonian @ np.eye(100)) / t == pytest.approx(expected / t, abs=1e-13)
    assert state.energy / t == pytest.approx(np.linalg.eigvalsh(expected / t)[0], abs=1e-11)


def test_an_operator_of_ones_own():
    state = hpcclust.ground_state(L=4, U=2, twist=0.3, up=2, down=1)
    up, down = np.random.default_rng(0).normal(size=(2, 4, 4, 2)) @ [1, 1j]
    pairs = list(itertools.product(range(4), repeat=2))
    expected = sum(
        matrix[i, j] * literal_hop(state, spin, i, j)
        for spin, matrix in enumerate((up, down))
        for i, j in pairs
    )
    operator = state.operator(up, down)
    assert operator @ np.eye(24) == pytest.approx(expected)
    assert operator.H @ np.eye(24) == pytest.approx(expected.conj().T)
    assert state.expectation(operator) == pytest.approx(
        np.vdot(state.vector, expected @ state.vector)
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"L": 8, "U": 4, "boundary": "open", "particles": 6},
        {"L": "(2,1)x(-1,2)", "U": 4, "U1": 1, "twist": "0.3x0.9", "particles": 4},
        {
            "lattice": "honeycomb",
            "L": "3x1",
            "U": 3,
            "t2": 0.3,
            "flux": 1,
            "time_reversal": True,
            "particles": 6,
        },
    ],
)
def test_it_is_the_state_that_run_measures(keys):
    state = hpcclust.ground_state(**keys)
    row = hpcclust.solve(observables=["double_occupancy", "momentum_distribution"], **keys)
    assert state.energy / state.sites == pytest.approx(row.energy, abs=1e-9)
    assert state.hamiltonian @ state.vector == pytest.approx(state.energy * state.vector, abs=1e-8)
    pairs = state.expectation(state.basis.prod(axis=0).mean(axis=1))
    assert pairs == pytest.approx(row.double_occupancy, abs=1e-8)
    projectors = (np.outer(own, own.conj()) for own in state.fourier)
    counts = np.real([state.expectation(state.operator(one, one)) for one in projectors])
    k = row.coordinates("momentum_distribution")["k"].reshape(len(state.momenta[0]), -1).T
    for momentum, expected in zip(k, row.momentum_distribution.ravel(), strict=True):
        is_there = np.abs(np.exp(1j * (state.momenta - momentum)) - 1).max(axis=1) < 1e-9
        assert counts[is_there].mean() == pytest.approx(expected, abs=1e-8)


def test_a_supercluster_is_a_twisted_ring():
    state = hpcclust.ground_state(L=24, Nc=4, U=4, K=7, up=2, down=1)
    ring = hpcclust.levels(L=4, U=4, twist=2 * np.pi * 7 / 6, up=2, down=1)
    assert state.energy == pytest.approx(ring[0].energy, abs=1e-10)
    assert np.sort(state.momenta[:, 0]) * 12 / np.pi == pytest.approx([1, 7, 13, 19])


@pytest.mark.parametrize("twist", [0, 0.5])
def test_a_large_hamiltonian_is_applied_without_being_stored(monkeypatch, twist):
    stored, applied = (hpcclust.ground_state(L=6, U=4, twist=twist) for _ in range(2))
    vector = np.random.default_rng(0).normal(size=(400, 2)) @ [1, 1j]
    expected = stored.hamiltonian @ vector
    monkeypatch.setattr("hpcclust.studies.state._LARGEST_STORED", 0)
    assert applied.hamiltonian @ vector == pytest.approx(expected)


def test_a_degenerate_state_is_announced_and_averaged():
    with pytest.warns(UserWarning, match="2 copies"):
        state = hpcclust.ground_state(L=4, U=4, up=2, down=1)
    assert state.expectation(state.basis[0, :, 0]) == pytest.approx(1 / 2)


def test_strong_coupling_gives_heisenbergs_ring():
    with pytest.warns(UserWarning, match="rounding limits"):
        state = hpcclust.ground_state(L=4, U=5e7)
    spin = (state.basis[0] - state.basis[1]) / 2
    assert state.expectation(spin[:, 0] * spin[:, 1]) == pytest.approx(-1 / 6, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"mu": 1}, "doesn't take mu"),
        ({"T": 1}, "doesn't take T"),
        ({"U": [1, 2]}, "one point"),
        ({"L": "inf", "Nc": 4}, "finite L"),
        ({"Nc": 2, "up": 3}, "up must be from 0 to 2"),
        ({"K": 0.5}, "K is the index"),
        ({"L": 20}, "vectors need"),
    ],
)
def test_what_it_cannot_do_is_named(keys, said):
    with pytest.raises(InputError, match=said):
        hpcclust.ground_state(**{"L": 4, "U": 1} | keys)


def test_a_matrix_over_sites_is_not_taken_for_an_operator():
    with pytest.raises(hpcclust.InputError, match="`operator` makes one"):
        hpcclust.ground_state(L=2, U=1).expectation(np.eye(2))
