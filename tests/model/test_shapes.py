"""The best cluster of a size, against the literature and against counting."""

import itertools

import numpy as np
import pytest

import hpcclust
from hpcclust.rows.parameters import torus


def shapes(lattice, Nc, **keys):
    return hpcclust.clusters(lattice=lattice, Nc=Nc, **keys)


@pytest.mark.parametrize(
    ("lattice", "best"),
    [
        ("square", {2: "(1,1)x(-1,1)", 8: "(2,2)x(-2,2)", 10: "(3,1)x(-1,3)", 16: "4x4"}),
        ("square", {18: "(3,3)x(-3,3)", 20: "(4,2)x(-2,4)", 26: "(5,1)x(-1,5)", 100: "10x10"}),
        ("triangular", {3: "(2,-1)x(1,1)", 7: "(3,-1)x(1,2)", 9: "3x3", 12: "(4,-2)x(2,2)"}),
        ("honeycomb", {3: "(2,-1)x(1,1)", 4: "2x2"}),
        ("cubic", {8: "2x2x2", 27: "3x3x3"}),
    ],
)
def test_the_usual_clusters_come_first(lattice, best):
    assert {cells: shapes(lattice, cells)[0].Nc for cells in best} == best


@pytest.mark.parametrize("cells", range(1, 17))
@pytest.mark.parametrize(("lattice", "operations"), [("square", 8), ("triangular", 12)])
def test_every_supercell_is_listed_once_with_its_true_merits(lattice, operations, cells):
    found = shapes(lattice, cells)
    # A plane lattice has as many sublattices of index n as the sum of n's divisors.
    divisors = sum(d for d in range(1, cells + 1) if cells % d == 0)
    assert (operations // found["symmetries"]).sum() == divisors
    vectors = np.array([[1, 0], [0, 1] if lattice == "square" else [0.5, 0.75**0.5]])
    steps = np.array([step for step in itertools.product(range(-16, 17), repeat=2) if any(step)])
    for row in found:
        rows = torus(row.Nc).matrix
        assert np.linalg.det(rows) == pytest.approx(cells)
        shortest = np.linalg.norm(steps @ rows @ vectors, axis=1).min()
        assert row.shortest_period == pytest.approx(shortest)
        assert row.bipartite == (lattice == "square" and not (rows.sum(axis=1) % 2).any())
    assert found[0].bipartite == found["bipartite"].any()


def test_only_clusters_that_tile_the_lattice_are_candidates():
    assert shapes("square", 8, L="4x2").column("Nc") == ["4x2"]
    assert "(2,2)x(-2,2)" not in shapes("square", 8, L="8x2").column("Nc")


def test_a_cluster_that_holds_the_potential_wins():
    keys = {"L": "8x8", "Nc": 4, "V": 1, "beta": "1/4x0"}
    best = shapes("square", **keys)[0]
    assert best.holds_potential
    assert torus(best.Nc).matrix[:, 0] % 4 == pytest.approx(0)
    assert hpcclust.solve(U=1, **keys).Nc == best.Nc
