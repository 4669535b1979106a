"""The benchmark's jobs, as a QuSpin user would write them. Prints the energy.

    quspin_peer.py levels L U UP DOWN      the lowest level at zero momentum
    quspin_peer.py run L Nc U MU           energy per site, with maximally spread clusters

QuSpin's own checks are off, bases are built once, and K and -K are solved once.
"""

import sys

import numpy as np
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian


def lowest_level(basis, sites, U, twist):
    hop = -np.exp(1j * twist / sites) if twist else -1.0
    forward = [[hop, i, (i + 1) % sites] for i in range(sites)]
    backward = [[np.conj(hop), (i + 1) % sites, i] for i in range(sites)]
    terms = [
        ["+-|", forward + backward],
        ["|+-", forward + backward],
        ["n|n", [[U, i, i] for i in range(sites)]],
    ]
    unchecked = {"check_herm": False, "check_pcon": False, "check_symm": False}
    dtype = np.complex128 if twist else np.float64
    matrix = hamiltonian(terms, [], basis=basis, dtype=dtype, **unchecked)
    if basis.Ns <= 200:
        return np.linalg.eigvalsh(matrix.toarray())[0]
    return matrix.eigsh(k=1, which="SA", tol=1e-10, return_eigenvectors=False)[0]


def levels(L, U, up, down):
    translation = (np.arange(L) + 1) % L
    basis = spinful_fermion_basis_general(L, Nf=(up, down), kblock=(translation, 0))
    return lowest_level(basis, L, U, 0)


def run(L, Nc, U, mu):
    count, numbers = L // Nc, np.arange(2 * Nc + 1)
    bases = [
        spinful_fermion_basis_general(Nc, Nf=((n + 1) // 2, n // 2)) for n in range(2 * Nc + 1)
    ]
    total = 0.0
    for K in range(count // 2 + 1):
        energies = np.array([lowest_level(b, Nc, U, 2 * np.pi * K / count) for b in bases])
        total += (1 if 2 * K % count == 0 else 2) * energies[np.argmin(energies - mu * numbers)]
    return total / L


if __name__ == "__main__":
    command, *words = sys.argv[1:]
    numbers = [float(word) if "." in word else int(word) for word in words]
    print(float({"levels": levels, "run": run}[command](*numbers)))
