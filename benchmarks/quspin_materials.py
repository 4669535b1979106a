"""The models of t2g.toml and rashba.toml in QuSpin: the lowest half-filled level at momentum 0.

quspin_materials.py t2g
quspin_materials.py rashba
"""

import itertools
import sys

import numpy as np
from quspin.basis import spinful_fermion_basis_general, spinless_fermion_basis_general
from quspin.operators import hamiltonian

U, JH, T2G, RASHBA = 4.0, 0.6, 0.5, 0.3


def lowest(terms, basis, dtype):
    unchecked = {"check_herm": False, "check_pcon": False, "check_symm": False}
    matrix = hamiltonian(terms, [], basis=basis, dtype=dtype, **unchecked)
    return matrix.eigsh(k=1, which="SA", tol=1e-10, return_eigenvectors=False)[0]


def at_rest(sites):
    """The symmetry blocks of zero momentum, for sites that are numbered as [x, y, …]."""
    return {f"k{axis}block": (np.roll(sites, -1, axis).ravel(), 0) for axis in (0, 1)}


def t2g():
    sites = np.arange(12).reshape(2, 2, 3)
    hops = [
        [-T2G, *ends]
        for orbital, axis in ((0, 0), (0, 1), (1, 0), (2, 1))
        for i, j in zip(
            sites[..., orbital].flat, np.roll(sites[..., orbital], -1, axis).flat, strict=True
        )
        for ends in ((i, j), (j, i))
    ]
    pairs = [pair for atom in sites.reshape(4, 3) for pair in itertools.permutations(atom, 2)]
    alike = [[U - 3 * JH, a, b] for a, b in pairs if a < b]
    terms = [
        ["+-|", hops],
        ["|+-", hops],
        ["n|n", [[U, a, a] for a in range(12)] + [[U - 2 * JH, a, b] for a, b in pairs]],
        ["nn|", alike],
        ["|nn", alike],
        ["+-|+-", [[JH, a, b, b, a] for a, b in pairs] + [[JH, a, b, a, b] for a, b in pairs]],
    ]
    return lowest(terms, spinful_fermion_basis_general(12, Nf=(6, 6), **at_rest(sites)), np.float64)


def rashba():
    modes = np.arange(24).reshape(4, 3, 2)
    by_axis = np.array([[0, -1j], [1j, 0]]), -np.array([[0, 1], [1, 0]])
    hops = []
    for axis, pauli in enumerate(by_axis):
        matrix, ends = -np.eye(2) - 1j * RASHBA * pauli, np.roll(modes, -1, axis)
        for x, y, s, r in np.ndindex(4, 3, 2, 2):
            i, j = modes[x, y, s], ends[x, y, r]
            hops += [[matrix[s, r], i, j], [matrix[s, r].conjugate(), j, i]]
    terms = [["+-", hops], ["nn", [[U, *pair] for pair in modes.reshape(12, 2)]]]
    return lowest(terms, spinless_fermion_basis_general(24, Nf=12, **at_rest(modes)), np.complex128)


if __name__ == "__main__":
    print(float({"t2g": t2g, "rashba": rashba}[sys.argv[1]]()))
