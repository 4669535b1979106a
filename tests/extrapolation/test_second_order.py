"""The cheap theory, against the exact clusters at a weak interaction."""

import numpy as np
import pytest

import hpcclust
from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.second_order import free_energy_terms, whole_zone
from hpcclust.rows.parameters import torus
from tests.report.tables import row, table


@pytest.mark.parametrize(
    ("Nc", "expected"), [("2x2", -0.01104), ("(2,2)x(-2,2)", -0.00463), ("(3,1)x(-1,3)", -0.00158)]
)
def test_the_half_filled_square_lattices_error(Nc, expected):
    bulk = Bulk(table(row(L="inf", Nc=Nc, U=1))[0], "")

    def error_over_T(T):
        cluster, infinite = (
            free_energy_terms(bulk.cell, bulk.shares, own, 1.0, T)
            for own in (torus(Nc), whole_zone(2))
        )
        return np.subtract(cluster, infinite) / T

    by_beta = (error_over_T(1 / 2.01) - error_over_T(1 / 1.99)) / 0.02
    assert by_beta == pytest.approx([0, expected], abs=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"L": 96, "Nc": 3, "t2": 0.3},
        {"L": "16x16", "Nc": "2x1", "lattice": "honeycomb", "mass": 0.4, "h": 0.5},
        {"L": "16x16", "Nc": "2x1", "lattice": "triangular", "flux": 0.4, "time_reversal": True},
    ],
    ids=str,
)
def test_both_orders_are_those_of_the_exact_cluster(keys):
    step, T, filling = 0.02, 1.0, 0.7
    run = hpcclust.run(U=[-step, 0, step], T=T, filling=filling, observables="entropy", **keys)
    below, free, above = run["energy"] - T * run["entropy"]
    bulk = Bulk(run[2], run.job)
    terms = free_energy_terms(bulk.cell, bulk.shares, torus(run[2].Nc), filling, T, bulk.h)
    exact = (above - below) / (2 * step), (above + below - 2 * free) / (2 * step**2)
    assert terms == pytest.approx(exact, rel=1e-3)
