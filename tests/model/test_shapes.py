"""The best cluster of a size, against the literature and against counting."""

import itertools
import re

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job
from hpcclust.model.shapes import Bravais
from hpcclust.model.special_points import special_points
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


HEXAGONAL = [[1, 0, 0], [0.5, 0.75**0.5, 0]]


@pytest.mark.parametrize(
    ("vectors", "points"),
    [
        # Each point's number of copies, and its Cartesian length in units of π, from the tables.
        ([[1]], {"X": (1, 1)}),
        ([[1, 0], [3, 1]], {"X": (2, 1), "M": (1, 2**0.5)}),
        ([[1, 0], [0, 2]], {"X": (1, 1), "Y": (1, 0.5), "S": (1, 1.25**0.5)}),
        ([[1, 0], [-0.5, 0.866]], {"K": (2, 4 / 3), "M": (3, 2 / 3**0.5)}),
        (np.eye(3), {"X": (3, 1), "M": (3, 2**0.5), "R": (1, 3**0.5)}),
        ((1 - np.eye(3)) / 2, {"X": (3, 2), "L": (4, 3**0.5), "W": (6, 5**0.5)}),
        (0.5 - np.eye(3), {"H": (1, 2), "P": (2, 3**0.5), "N": (6, 2**0.5)}),
        (
            [*HEXAGONAL, [0, 0, 1]],
            {"A": (1, 1), "K": (2, 4 / 3), "H": (2, 5 / 3), "M": (3, 1.1547), "L": (3, 1.5275)},
        ),
    ],
)
def test_special_points_have_their_usual_names(vectors, points):
    found = special_points(Bravais(tuple(map(tuple, vectors)), None))
    assert found.keys() == points.keys()
    shifts = np.array(list(itertools.product(range(-3, 4), repeat=len(vectors))))
    for name, (copies, length) in points.items():
        phases = 2 * (np.array(found[name], float)[:, None] + shifts)
        lengths = np.linalg.norm(phases @ np.linalg.inv(vectors).T, axis=2).min(axis=1)
        assert lengths == pytest.approx([length] * copies, rel=1e-4)


def test_clusters_shows_the_special_points():
    assert shapes("triangular", 6).column("special_points")[:2] == ["M (1 of 3)", "K, M (1 of 3)"]
    best = {cells: shapes("triangular", cells)[0].special_points for cells in (3, 4, 7, 12)}
    assert best == {3: "K", 4: "M", 7: "none", 12: "K, M"}


def job(words):
    read = read_job(None, ["L=inf", "U=8", *words.split()] if "U=" not in words else words.split())
    assert job_from_text(read.text, command="run") == read
    return read


@pytest.mark.parametrize(
    ("contains", "momenta"),
    [
        ("K", [(2 / 3, 1 / 3)]),
        ((1 / 3, 2 / 3), [(1 / 3, 2 / 3)]),
        (["1/2x0", "0x1/2"], [(0.5, 0), (0, 0.5)]),
        (np.array([[0.25, 0.5], [0.5, 0]]), [(0.25, 0.5), (0.5, 0)]),
        (("k", "1/2x1/2", "Gamma"), [(2 / 3, 1 / 3), (0.5, 0.5)]),
    ],
)
def test_a_size_is_refused_only_if_no_shape_has_the_momenta(contains, momenta):
    def has_them(label):
        turns = torus(label).matrix @ np.transpose(momenta)
        return np.allclose(turns, turns.round())

    for cells in range(1, 13):
        # The shapes of a size, with their rotations and mirror images.
        divisors = (d for d in range(1, cells + 1) if cells % d == 0)
        every = (f"({d},0)x({shift},{cells // d})" for d in divisors for shift in range(d))
        keys = {"lattice": "triangular", "L": "inf", "U": 4, "Nc": cells, "contains": contains}
        if any(map(has_them, every)):
            listed = hpcclust.clusters(**keys).column("Nc")
            assert all(map(has_them, listed))
            assert read_job(None, keywords=keys).points[0].parameters()["Nc"] == listed[0]
        else:
            with pytest.raises(InputError, match=f"no Nc of {cells} cells"):
                read_job(None, keywords=keys)


def test_each_table_of_clusters_has_its_own_momenta():
    tables = "clusters=[{Nc=2,contains=1/2x0},{Nc=2,contains=0x1/2},{Nc=2}]"
    shapes = [point.parameters()["Nc"] for point in job(f"lattice=square {tables}").points]
    assert shapes == ["2x1", "1x2", "(1,1)x(-1,1)"]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("L=inf Nc=4 contains=K,M", "Nc can be 6, 12, 18, 24, 30, ..."),
        ("L=6x3 Nc=2 contains=K", "Nc can be 3, 6, 9, 18"),
        ("L=inf Nc=3x2 contains=K", 'Nc = "(3,0)x(-1,2)" would do'),
        ("L=8x8 Nc=4 contains=K", 'L = "9x9" would do'),
        ("L=10 contains=K", "L can be 3, 6, 9"),
        ("L=inf Nc=4 contains=X", "Those are K = 2/3x1/3, M = 1/2x1/2"),
        ("L=inf Nc=4 contains=1/2", 'written like "1/2x1/2"'),
        ("L=inf Nc=4 contains=1x1", "π is written 1/2"),
        ("L=inf Nc=4 contains=pixpi", '"1/2x1/2" for (π, π)'),
        ("L=8x8 Nc=2x2 step=1x1 contains=M", "leave step out"),
    ],
)
def test_a_cluster_without_the_momenta_is_refused_with_what_would_do(words, said):
    with pytest.raises(InputError, match=re.escape(said)):
        job(f"lattice=triangular U=4 {words}")


def test_the_cluster_that_holds_the_charge_order_finds_it():
    keys = {"lattice": "triangular", "L": "6x6", "t": 0, "U": 100, "U1": 10, "filling": "1/3"}
    # Without hopping, a particle on every third site has no neighbour, and so no energy.
    assert hpcclust.solve(Nc=6, contains="K", **keys).energy == pytest.approx(0, abs=1e-9)
    assert hpcclust.solve(Nc=6, **keys).energy > 1


CRYSTAL = "lattice=triangular L=inf U=100 U1=10"


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (f"{CRYSTAL} filling=1/3 Nc=6", 'charge order at K .* Nc="\\(3,0\\)x\\(-1,2\\)" can'),
        (f"{CRYSTAL} filling=[0.1,2/3] Nc=[3,6]", "Nc = 3x2 can't hold the charge order at K"),
        (f"{CRYSTAL} mu=15 Nc=4", "With contains=K, Nc can be 3, 6"),
        (f"{CRYSTAL} U2=4 filling=1/4 Nc=3", "charge order at M"),
        ("lattice=triangular Nc=7", "spin order at K"),
        ("lattice=triangular U=8 L=8x8 Nc=4", "No cluster of L = 8x8"),
        ("lattice=triangular U=8 L=6 particles=6", 'L="\\(3,0\\)x\\(-1,2\\)" can'),
        ("Nc=3x2 filling=0.9", "spin order at M"),
        ("Nc=3x3 mu=4", "spin order at M"),
        ("Nc=3x2x2", "spin order at R"),
        ("lattice=square Nc=10 t2=0.9", "spin order at X"),
        ("L=inf Nc=3x3 U=-8", "charge order at M"),
        ("L=inf Nc=3x3 U={start=0,stop=8,num=200}", "spin order at M"),
        ("Nc=3x3 U1=3", "charge order at M"),
        ("Nc=3 U1=3 filling=0.5", "charge order at X"),
    ],
)
def test_a_frustrated_order_gets_one_note(words, said):
    (note,) = (note for note in job(words).notes if "can't hold" in note)
    assert re.search(said, note)


@pytest.mark.parametrize(
    "words",
    [
        *(f"{CRYSTAL} filling=1/3 {more}" for more in ("Nc=3", "Nc=6 contains=0", "Nc=6 T=50")),
        f"{CRYSTAL} filling=0.1 Nc=6",
        "lattice=square Nc=[1,2,4,5,8,9,10] t2=[0,-0.25] filling=[0.875,1]",
        *(f"Nc=3x2 {more}" for more in ("filling=0.5", "T=2", "mu=-1", "J1=-2")),
        "L=inf Nc=3x3 U=1",
        "L=3x3 U=8",
        "Nc=3",
        "Nc=3x2 filling=0.5 U1=0.2",
        "lattice=honeycomb Nc=[2,3,4] U1=[0,4] t2=0.2",
        "lattice=kagome Nc=[2,3] U1=[0,4] filling=[1/3,1]",
        "lattice=triangular Nc=4 flux=pi/2 time_reversal=true",  # an easy-plane ferromagnet
    ],
)
def test_an_ordinary_job_gets_no_note(words):
    assert job(words).notes == ()
