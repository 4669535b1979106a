"""The algebra of operators, against Jordan–Wigner matrices on two sites."""

from functools import reduce
from operator import mul

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hpcclust.model.fermions import ONE, Place, density, ladder, spin, sum_of
from hpcclust.model.interaction import Interaction
from tests.twin import annihilators

PLACES = [Place(s, (r,), 0) for r in range(2) for s in range(2)]
words = st.lists(st.tuples(st.sampled_from(PLACES), st.booleans()), max_size=6)


def matrix_of(word):
    c = annihilators(4)
    factors = (c[PLACES.index(place)].toarray() for place, _ in word)
    return reduce(
        np.matmul,
        (f.T if adds else f for f, (_, adds) in zip(factors, word, strict=True)),
        np.eye(16),
    )


def as_matrix(operator):
    total = np.zeros((16, 16), complex)
    for created, removed, value in operator.products:
        total += value * matrix_of(
            [(p, True) for p in created] + [(p, False) for p in removed[::-1]]
        )
    return total


def operator_of(word):
    return reduce(mul, (ladder(place, adds=adds) for place, adds in word), ONE)


@given(words, words)
def test_normal_order_keeps_a_product_and_its_adjoint(first, second):
    product = 2j * operator_of(first) * operator_of(second)
    expected = 2j * matrix_of(first + second)
    assert np.array_equal(as_matrix(product), expected)
    assert np.array_equal(as_matrix(product.adjoint()), expected.conj().T)


def exchange(*strengths):
    parts = zip("xyz", strengths, strict=True)
    return sum_of(J * spin(axis, (0,), 0) * spin(axis, (1,), 0) for axis, J in parts)


def test_symmetries_are_read_off_the_operator():
    found = [
        (own.conserves_spin, own.has_su2) for own in map(exchange, (1, 1, 1), (1, 1, 2), (1, 2, 1))
    ]
    assert found == [(True, True), (True, False), (False, False)]


def test_an_interaction_splits_into_parts_that_add_up():
    n, m = density((0,), 0), density((2,), 0)
    on_site = density((0,), 0, (1, 0)) * density((0,), 0, (0, 1))
    whole = 4 * on_site + 0.5 * n * m + exchange(1, 1, 1)
    parts = Interaction.of(whole, 1)
    assert (parts.U, [bond.value for bond in parts.W], parts.rest) == (
        (4,),
        [0.5] * 2,
        exchange(1, 1, 1),
    )
    assert parts.operator(1) == whole.per_cell()
