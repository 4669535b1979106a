import itertools

import numpy as np
import pytest
from hypothesis import given, settings

from hpcclust.model.charges import Charges
from hpcclust.model.one_body import one_body_matrices
from hpcclust.model.orbits import equivalent_blocks, orbits
from hpcclust.model.superclusters import partition
from tests.models import model_of, models
from tests.twin import Twin, by_axis, ring_clusters


def literal_superclusters(keys):
    twin, model = Twin(**keys), model_of(**keys)
    rings = map(ring_clusters, twin.shape, twin.Nc, twin.step)
    groups = [set(itertools.product(*cluster)) for cluster in itertools.product(*rings)]
    for wave, j in itertools.product(model.potential, twin.momenta):
        ends = {j, tuple(np.add(j, model.lattice.momentum_of(wave.beta)) % twin.shape)}
        joined = [group for group in groups if group & ends]
        groups = [group for group in groups if not group & ends] + [set().union(*joined)]
    return {frozenset(map(twin.momenta.index, group)) for group in groups}


@settings(max_examples=150)
@given(models([(12,), (24,), (30,), (16,), (6, 4), (4, 4), (2, 3, 2)]))
def test_superclusters_are_the_connected_components(keys):
    model = model_of(**keys)
    patterns = partition(model).patterns
    assert {
        frozenset(row) for f in patterns for row in f.momenta.tolist()
    } == literal_superclusters(keys)
    assert sum(f.momenta.size for f in patterns) == np.prod(by_axis(keys["L"], int))
    for pattern in patterns:
        matrices = one_body_matrices(model, pattern, np.arange(len(pattern.momenta)))
        *_, a, b = np.nonzero(matrices)
        assert np.array_equal(pattern.conserved.of[a], pattern.conserved.of[b])


def test_a_potential_joins_no_more_than_it_must():
    # n = 24 is two clusters on: a gcd of step and n would join all four.
    (pattern,) = partition(model_of(L=48, Nc=2, step=6, V=1, beta="1/2")).patterns
    assert pattern.momenta.shape == (12, 4)
    assert pattern.conserved.order == 2


@pytest.mark.parametrize(
    ("keys", "distinct"),
    [
        ({"L": 48, "Nc": 4}, 7),
        ({"L": 48, "Nc": 4, "twist": 0.3}, 12),
        ({"L": 48, "Nc": 2, "V": 1, "beta": "1/3", "phi": 0.4}, 5),
        ({"L": "8x8", "Nc": "2x2"}, 6),
        ({"L": "8x8", "Nc": "2x2", "V": 1, "beta": "1/2x0"}, 9),
        ({"L": "8x8x8", "Nc": "2x2x2"}, 10),
    ],
    ids=str,
)
def test_equivalent_superclusters_are_solved_once(keys, distinct):
    model = model_of(**keys)
    assert len(orbits(model).copies) == distinct
    assert set(orbits(model, symmetric=False).copies) == {1}


def test_the_point_group_leaves_six_blocks_of_the_square():
    assert len(set(equivalent_blocks(orbits(model_of(L="4x4", t2=0.1)), 0, Charges(10, 5)))) == 6
