"""Hund's coupling and spin–orbit coupling: closed forms, and values from other programs.

Each is asked of the package and of its twin.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hpcclust
from tests.operator_twin import OperatorTwin

U, J = 4.0, 0.65
# For each N of three orbitals, the (S, L) of its multiplets.
MULTIPLETS = {1: [(0.5, 1)], 2: [(1, 1), (0, 2), (0, 0)], 3: [(1.5, 0), (0.5, 2), (0.5, 1)]}


@pytest.fixture(params=["package", "twin"])
def solve(request):
    return hpcclust.solve if request.param == "package" else OperatorTwin


@pytest.fixture(params=["package", "twin"])
def levels(request):
    """All of them, with the two spins as equal in number as they can be."""

    def of_package(**keys):
        return np.sort(hpcclust.levels(count="all", **keys)["energy"])

    def of_twin(particles, **keys):
        twin = OperatorTwin(**keys)
        label = particles, particles // 2 * twin.model.conserves_sz
        return twin.spectra[0].levels(label)[0].astype(float)

    return of_package if request.param == "package" else of_twin


def molecule(energies, bonds, orbitals):
    """One cell, whose first few sites are an atom."""
    cell = {
        "vectors": [[1]],
        "sites": [{"energy": energy} for energy in energies],
        "bonds": [{"from": a, "to": b, "t": t} for a, b, t in bonds],
    }
    return {"cell": cell, "L": 1, "atoms": [list(range(orbitals))]}


def atom(orbitals):
    return molecule([0] * orbitals, [(0, 1, 0)], orbitals) | {"U": U, "JH": J}


@pytest.mark.parametrize("given", [{}, {"U_prime": 1.9}], ids=str)
def test_multiplets_of_two_orbitals(levels, given):
    between = given.get("U_prime", U - 2 * J)
    expected = {
        1: [0, 0],
        2: [between - J, between + J, U - J, U + J],
        3: [U + 2 * between - J] * 2,
        4: [2 * U + 4 * between - 2 * J],
    }
    for N, energies in expected.items():
        assert levels(particles=N, **atom(2), **given) == pytest.approx(sorted(energies), abs=1e-10)


@pytest.mark.parametrize("N", range(1, 6))
def test_multiplets_of_three_orbitals(levels, N):
    """Georges, de' Medici and Mravlje, Annu. Rev. Condens. Matter Phys. 4, 137 (2013)."""
    expected = [
        (U - 3 * J) * N * (N - 1) / 2 + J * (2.5 * N - 2 * S * (S + 1) - L * (L + 1) / 2)
        for S, L in MULTIPLETS[min(N, 6 - N)]
        for _ in range(2 * L + 1)
    ]
    assert levels(particles=N, **atom(3)) == pytest.approx(sorted(expected), abs=1e-10)


@pytest.mark.parametrize(
    ("N", "S", "gap"), [(2, 1, U - 3 * J), (3, 1.5, U + 2 * J), (5, 0.5, U - 3 * J)]
)
def test_hunds_rule_and_the_atoms_gap(solve, N, S, gap):
    row = solve(particles=N, observables=["spin_squared", "orbital_occupation"], **atom(3))
    assert row["spin_squared"] == pytest.approx(S * (S + 1), abs=1e-9)
    assert row["orbital_occupation"] == pytest.approx([N / 3] * 3, abs=1e-9)
    assert row["charge_gap"] == pytest.approx(gap, abs=1e-9)


def test_the_partition_function_of_triqs(solve):
    """From the tests of its atom_diag."""
    keys = molecule([0, 0, 0], [(0, 1, -0.2)], 3) | {"U": 1, "U_prime": 0.4, "JH": 0.3, "mu": 0.4}
    keys["terms"] = " + ".join(f"0.03 n_up[0;{a}] - 0.03 n_down[0;{a}]" for a in range(3))
    cold, warm = solve(**keys), solve(T=0.1, observables=["entropy"], **keys)
    lowest, mean = (row["energy"] - 0.4 * row["filling"] for row in (cold, warm))
    Z = np.exp(3 * (warm["entropy"] - (mean - lowest) / 0.1))
    assert pytest.approx(3.650097155150406, abs=1e-9) == Z


def test_the_impurity_of_edipack(solve):
    U, J = 2, 0.125
    # Writing n - 1/2 for each n lowers both orbitals by this, and adds it once to the energy.
    shift = (3 * U - J) / 2
    bonds = [(a, 2 + 2 * a + side, -(0.5**0.5)) for a in (0, 1) for side in (0, 1)]
    keys = molecule([0.5 - shift, -0.5 - shift, -2, 2, -2, 2], bonds, 2)
    row = solve(U=U, U_prime=U, JH=J, up=3, down=3, **keys)
    assert 6 * row["energy"] + shift == pytest.approx(-10.533355749661421, abs=1e-9)


def ring(spin_orbit, field, easy_axis):
    """Three sites, with three vectors in spin space."""
    bonds = [{"R": [1], "t": 1}] + [
        {"R": [1], "t": float(t), "phase": np.pi / 2, "spin": axis}
        for t, axis in zip(spin_orbit, "xyz", strict=True)
        if t
    ]
    terms = [(b, f"S{axis}[0]") for b, axis in zip(field, "xyz", strict=True)] + [
        (size, f"S{'xyz'[a]}[0] S{'xyz'[b]}[1]")
        for (a, b), size in np.ndenumerate(np.outer(easy_axis, easy_axis))
    ]
    text = " ".join(f"{'-' if x < 0 else '+'} {abs(x):.17f} {product}" for x, product in terms if x)
    cell = {"vectors": [[1]], "bonds": bonds}
    return {"cell": cell, "terms": text.strip("+ "), "L": 3, "U": 3, "twist": 0.4}


def rotated(vectors, seed):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).apply(vectors)


@pytest.mark.parametrize("particles", [2, 3])
def test_a_spin_rotation_changes_no_level(levels, particles):
    vectors = np.random.default_rng(particles).normal(0, 0.5, (3, 3))
    before = levels(particles=particles, **ring(*vectors))
    after = levels(particles=particles, **ring(*rotated(vectors, 1)))
    assert len(before) == {2: 15, 3: 20}[particles]
    assert after == pytest.approx(before, abs=1e-10)
    # The check can fail: turning the field alone does change them.
    vectors[1] = rotated(vectors, 1)[1]
    assert abs(levels(particles=particles, **ring(*vectors)) - before).max() > 1e-2


@pytest.mark.parametrize("ensemble", [{"filling": 1}, {"mu": 0.6, "T": 0.3}], ids=str)
@pytest.mark.parametrize("field", [0, 0.4])
def test_a_model_that_conserves_sz_is_the_same_about_any_axis(solve, ensemble, field):
    vectors = np.outer([0.3, field, 0.8], [0, 0, 1])
    names = ["double_occupancy", "charge_structure", "spectral_function"]
    keys = {"L": 6, "Nc": 3, "observables": names, "omega": [-1, 0.5], **ensemble}
    upright, tilted = (solve(**ring(*v) | keys) for v in (vectors, rotated(vectors, 2)))
    for name in ["energy", "mu", *names[:2]]:
        assert tilted[name] == pytest.approx(upright[name], abs=1e-8), name
    # A spectral function is that of the up spin if Sᶻ is conserved, and else the mean of both.
    flipped = solve(**ring(*-vectors) | keys)
    both = (upright["spectral_function"] + flipped["spectral_function"]) / 2
    assert tilted["spectral_function"] == pytest.approx(both, abs=1e-7)
