import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from hpcclust.ensembles.envelope import Envelope, sectors_in_reach
from hpcclust.ensembles.particles import distributions, lowest_energy


@st.composite
def tables(draw):
    """Small whole numbers: full of ties, and seldom convex. Rows differ in length."""
    lengths = draw(st.lists(st.sampled_from([3, 5, 7]), min_size=1, max_size=3))
    table = np.full((len(lengths), max(lengths)), np.inf)
    for row, length in zip(table, lengths, strict=True):
        row[:length] = [
            0,
            *draw(st.lists(st.integers(-4, 4), min_size=length - 1, max_size=length - 1)),
        ]
    copies = draw(st.lists(st.integers(1, 2), min_size=len(table), max_size=len(table)))
    return Envelope(table, np.array(copies), 1e-9)


def capacity(envelope):
    return int(envelope.copies @ (np.isfinite(envelope.energies).sum(axis=1) - 1))


def hull(envelope, particles):
    """The lowest energy of any mixture, as a linear programme."""
    rows, numbers = np.nonzero(np.isfinite(envelope.energies))
    constraints = [*(rows == row for row in range(len(envelope.copies))), numbers]
    costs = envelope.energies[rows, numbers]
    return linprog(costs, A_eq=constraints, b_eq=[*envelope.copies, particles]).fun


@given(tables(), st.sampled_from([0.5, 0.25, 0.37, 0.9]))
def test_a_filling_lies_on_the_convex_envelope(envelope, share):
    particles, h = share * capacity(envelope), 0.01
    state = envelope.at_filling(particles)
    below, at, above = (hull(envelope, particles + shift) for shift in (-h, 0, h))
    assert state.energy == pytest.approx(at, abs=1e-9)
    assert state.mu == pytest.approx((above - below) / (2 * h), abs=1e-7)
    assert state.gap == pytest.approx((above + below - 2 * at) / h, abs=1e-7)


@given(tables())
def test_the_ends_have_one_edge_and_no_gap(envelope):
    full = capacity(envelope)
    empty, filled = envelope.at_filling(0), envelope.at_filling(full)
    assert (empty.gap, filled.gap, empty.energy) == (None, None, 0)
    assert empty.mu == pytest.approx(hull(envelope, 1), abs=1e-9)
    assert filled.mu == pytest.approx(hull(envelope, full) - hull(envelope, full - 1), abs=1e-9)


@given(tables(), st.sampled_from([0.0, 1.0, -0.5, 0.3]))
def test_a_tie_at_a_given_mu_takes_the_midpoint(envelope, mu):
    energy = particles = 0
    for row, copies in zip(envelope.energies, envelope.copies, strict=True):
        grand = row - mu * np.arange(len(row))
        ends = np.flatnonzero(grand < grand.min() + 1e-9)[[0, -1]]
        energy, particles = energy + copies * row[ends].mean(), particles + copies * ends.mean()
    state = envelope.at_mu(mu)
    assert (state.energy, state.particles) == pytest.approx((energy, particles))


@settings(max_examples=60)
@given(tables())
def test_particles_are_shared_in_every_best_way(envelope):
    rows = np.repeat(np.arange(len(envelope.copies)), envelope.copies)[:5]
    envelope = Envelope(envelope.energies, np.bincount(rows, minlength=len(envelope.copies)), 1e-9)
    ways = np.array(
        list(itertools.product(*(np.flatnonzero(np.isfinite(envelope.energies[r])) for r in rows)))
    )
    energies = envelope.energies[rows, ways].sum(axis=1)
    for particles in range(capacity(envelope) + 1):
        allowed = ways.sum(axis=1) == particles
        best = energies[allowed].min()
        assert lowest_energy(envelope, particles) == pytest.approx(best)
        found = sorted(distributions(envelope, rows, particles).tolist())
        assert found == ways[allowed & (energies == best)].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_particles_among_many_superclusters_match_a_full_convolution(seed):
    random = np.random.default_rng(seed)
    table = np.cumsum(random.normal(size=(90, 5)), axis=1) + np.array([0, 1, 0, 1, 0])
    best = np.zeros(1)
    for row in table:
        best = np.min(
            [np.pad(best + e, (n, 4 - n), constant_values=np.inf) for n, e in enumerate(row)],
            axis=0,
        )
    envelope = Envelope(table, np.ones(90, int), 1e-9)
    assert [lowest_energy(envelope, n) for n in range(0, 361, 7)] == pytest.approx(best[::7])


@settings(max_examples=300)
@given(
    tables(),
    st.sampled_from([0, 0.25, 0.5, 0.6, 1]),
    st.sampled_from([-1.0, 0.2]),
    st.integers(0, 99),
)
def test_sectors_out_of_reach_change_nothing(envelope, share, mu, seed):
    below, above = np.random.default_rng(seed).choice([0, 0.3, 1], (2, *envelope.energies.shape))
    bounds, particles = (
        (envelope.energies - below, envelope.energies + above),
        share * capacity(envelope),
    )
    for mus, counts, state in (
        ([mu], [], lambda table: table.at_mu(mu)),
        ([], [particles], lambda table: table.at_filling(particles)),
    ):
        kept = sectors_in_reach(*bounds, envelope.copies, mus, counts, 1e-7)
        pruned = state(Envelope(np.where(kept, envelope.energies, np.inf), envelope.copies, 1e-9))
        whole = state(envelope)
        for name in ("energy", "particles", "mu", "gap"):
            assert getattr(pruned, name) == pytest.approx(getattr(whole, name)), name
