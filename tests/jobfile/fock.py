"""Operators as literal Jordan–Wigner matrices on a few sites."""

from functools import cache, reduce

import numpy as np


@cache
def annihilators(sites):
    """[site][spin]: the matrix of c."""
    modes, sign, lower = 2 * sites, np.diag([1, -1]), np.array([[0, 1], [0, 0]])
    c = [
        reduce(np.kron, [sign] * m + [lower] + [np.eye(2)] * (modes - m - 1)) for m in range(modes)
    ]
    return list(zip(c[::2], c[1::2], strict=True))


def matrix(operator, sites):
    """The operator on the cells of a chain, or on the sites of one cell."""
    c, total = annihilators(sites), np.zeros((4**sites,) * 2, complex)
    for created, removed, value in operator.products:
        ladders = [c[p.R[0] + p.site][p.spin].T for p in created]
        ladders += [c[p.R[0] + p.site][p.spin] for p in reversed(removed)]
        total += value * reduce(np.matmul, ladders, np.eye(4**sites))
    return total
