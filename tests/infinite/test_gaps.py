"""Gaps at L = inf, which are extremes over the twists."""

import numpy as np
import pytest
from scipy.optimize import minimize

import hpcclust
from hpcclust.infinite import refinement


def assert_within_error(row, name, expected, most):
    assert abs(row[name] - expected) <= row[f"{name}_error"] <= most


def test_a_gap_on_which_coarse_grids_agree_by_chance(monkeypatch):
    """The extreme is at the Dirac point, which this cluster has at zero twist."""
    monkeypatch.setattr(refinement, "twists_to_search", lambda seconds: 20)
    job = {"lattice": "honeycomb", "Nc": 3, "U": 1}
    row = hpcclust.solve(L="inf", accuracy=0.003, **job)
    assert_within_error(row, "charge_gap", hpcclust.solve(L="3x3", **job).charge_gap, most=0.3)
    assert row.charge_gap == pytest.approx(0.5802, abs=1e-4)
    assert_within_error(row, "mu", 0.5, most=1e-9)


def test_dirac_cones_have_no_gap():
    job = {"lattice": "honeycomb", "Nc": 1, "U": 0, "t2": 0.1, "observables": "spin_gap"}
    row = hpcclust.solve(L="inf", accuracy=0.01, **job)
    assert row.charge_gap == row.spin_gap == 0
    assert max(row.charge_gap_error, row.spin_gap_error) < 1e-5
    assert_within_error(row, "mu", 0.3, most=1e-6)


def test_band_edges_at_no_special_momentum():
    """At Nc = 1 and U above the bandwidth, the gap runs from max ε to min ε + U."""
    hops = [([1, 0], 1.0, 0.3), ([0, 1], 0.7, 1.1), ([2, 1], 0.4, 2.0)]
    bonds = [{"from": "A", "to": "A", "R": R, "t": t, "phase": phase} for R, t, phase in hops]
    cell = {"vectors": [[1, 0], [0, 1]], "sites": [{"name": "A"}], "bonds": bonds}

    def band(k, sign):
        return sign * sum(-2 * t * np.cos(np.dot(k, R) + phase) for R, t, phase in hops)

    starts = 2 * np.array(list(np.ndindex(3, 3)))
    low, high = (s * min(minimize(band, k, (s,)).fun for k in starts) for s in (1, -1))
    job = {"cell": cell, "L": "inf", "Nc": "1x1", "U": 10, "accuracy": 0.1}
    row = hpcclust.solve(**job)
    assert_within_error(row, "charge_gap", low + 10 - high, most=2e-3)
    assert_within_error(row, "mu", (low + 10 + high) / 2, most=1e-3)
    inside, outside = hpcclust.run(mu=[high + 0.003, high - 0.003], **job)
    assert inside.charge_gap == row.charge_gap
    assert outside.charge_gap == 0


def test_a_narrow_gap_along_a_nested_fermi_surface():
    row = hpcclust.solve(L="inf", Nc="2x1", U=0, V=0.01, beta="1/2x1/2", accuracy=0.01)
    assert_within_error(row, "charge_gap", 0.02, most=1e-3)


def test_a_spin_gap_that_is_least_where_it_jumps():
    """In an attractive metal, the least gap may lie right at the Fermi surface."""
    job = {"Nc": 4, "U": -6.47, "mu": -3.498, "observables": "spin_gap"}
    row = hpcclust.solve(L="inf", accuracy=0.1, **job)
    assert row.spin_gap - row.spin_gap_error <= hpcclust.solve(L=2000, **job).spin_gap
    assert row.spin_gap_error < 2e-3


def test_the_spin_gap_is_the_least_over_the_twists():
    twists = np.linspace(0, np.pi, 5)
    least = min(hpcclust.run(L=4, U=4, twist=twists, observables="spin_gap").column("spin_gap"))
    row = hpcclust.solve(L="inf", Nc=4, U=4, observables="spin_gap", accuracy=1e-5)
    assert_within_error(row, "spin_gap", least, most=1e-3)
