import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcclust
from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.assembly import dense_matrix, real_sparse_matrix
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.shell import Shell
from hpcclust.hamiltonian.spin import Strings, class_sizes, spin_states
from hpcclust.job import Solver
from hpcclust.model.charges import Charges
from hpcclust.model.momenta import cluster_labels
from hpcclust.model.superclusters import partition
from hpcclust.model.torus import box
from hpcclust.solvers.cost import choose_method
from hpcclust.solvers.problem import Problem
from tests.helpers import python
from tests.models import model_of, models, random_cell

GENERAL_TERMS = [
    {"L": 7, "U": 4, "J1": 0.6},
    {"L": 6, "U": 2, "twist": 0.3, "terms": "0.4 n_down[0] cdag_up[0] c_up[1] + h.c."},
    {"L": "3x2", "U": 3, "terms": "0.3j cdag_up[0,0] c_down[1,0] + h.c. + 0.2 Sx[0,0] Sy[0,1]"},
]


def hamiltonians(keys, site, up, down):
    model = model_of(**keys)
    pattern = max(partition(model).patterns, key=lambda pattern: pattern.orbitals)
    up, down = min(up, pattern.orbitals), min(down, pattern.orbitals)
    charges = Charges(up + down, up if model.conserves_spin else None)
    solver = Solver(basis="site" if site else "momentum")
    method = choose_method(model, pattern, 0, charges, solver)
    problem = Problem(model, pattern, np.array([0]), solver, replace(method, matrix="shell"))
    return map(problem.hamiltonian, problem.all_blocks(charges))


@settings(max_examples=60)
@given(
    models([(8,), (9,), (7,), (4, 2), (3, 3), (2,), (1,)])
    | st.integers(0, 1000).map(lambda seed: random_cell(seed, 8))
    | st.sampled_from(GENERAL_TERMS),
    st.booleans(),
    st.sampled_from([(4, 4), (4, 3), (2, 2), (1, 5), (0, 3), (9, 9)]),
)
def test_the_kernel_applies_the_assembled_matrix(keys, site, spins):
    random = np.random.default_rng(0)
    for operator in hamiltonians(keys, site, *spins):
        matrix, shell = real_sparse_matrix(operator), Shell(operator, planes=operator.planes)
        assert matrix.shape == (operator.planes * operator.source.dimension,) * 2
        assert abs(matrix - matrix.T).max() < 1e-13
        for _ in range(2):
            x, y = random.standard_normal((2, shell.size))
            expected = 2 * (matrix @ x) + 0.5 * x - 3 * y
            shell.step(x, y, 2.0, 0.5, -3.0)
            np.testing.assert_allclose(y, expected, atol=1e-11)
            with shell.rough():
                shell.step(x, y, 1.0, 0.0, 0.0)
            assert np.linalg.norm(y - matrix @ x) <= 2e-7 * abs(matrix).sum(
                1
            ).max() * np.linalg.norm(x)


@pytest.mark.parametrize("spins", [(6, 6), (6, 5)])
def test_threads_change_nothing(spins):
    (operator, *_) = hamiltonians({"L": 12, "U": 4, "V": 1, "beta": "1/4"}, False, *spins)
    x = np.random.default_rng(0).standard_normal(operator.source.size)
    alone, shared = np.zeros((2, len(x)))
    Shell(operator, planes=1).step(x, alone, 1.0, 0.0, 0.0)
    shell = Shell(operator, planes=1, threads=3)
    shell.step(x, shared, 1.0, 0.0, 0.0)
    assert len(shell._panel_space) > 1
    np.testing.assert_array_equal(shared, alone)


@pytest.mark.parametrize("charges", [Charges.of_spins(2, 1), Charges(3)])
def test_ladder_operators_anticommute(charges):
    block = Block(cluster_labels(box((5,))), charges, 3)
    for orbital in np.eye(5):
        # Both spins in one operator show the sign that one gets in passing the other.
        by_spin = orbital, orbital * (charges.up is None)
        total = 0
        for adds in (True, False):
            ladders = (Strings.of_ladder(own, adds=adds) for own in by_spin)
            (operator,) = operators.of_strings(block, operators.on_each_spin(*ladders))
            total = total + dense_matrix(operator).T @ dense_matrix(operator)
        np.testing.assert_allclose(total, np.sum(by_spin) * np.eye(block.dimension))


@given(
    st.sampled_from([(1,), (6,), (7,), (2, 2), (4, 2), (70,)]), st.sampled_from([0, 1, 2, -2, -1])
)
def test_states_are_counted_as_they_are_listed(Nc, particles):
    conserved = cluster_labels(box(Nc))
    particles %= conserved.orbitals + 1
    states = spin_states(conserved, range(particles, particles + 1))
    assert len(set(map(tuple, states.occupations))) == math.comb(conserved.orbitals, particles)
    assert states.counts.tolist() == class_sizes(conserved, particles).tolist()


def test_dimensions_do_not_overflow():
    conserved = cluster_labels(box((48,)))
    assert (
        sum(Block(conserved, Charges(48, 24), k).dimension for k in range(48))
        == math.comb(48, 24) ** 2
    )


def test_two_particles_on_a_ring_of_more_than_64_sites():
    # A pair at rest has a level E where 1 = (U/L) Σ_k 1 / (E - 2 ε_k).
    (row,) = hpcclust.levels(L=70, U=-3, up=1, down=1, momentum=0)
    pair_energies = -4 * np.cos(2 * np.pi * np.arange(70) / 70)
    assert -3 * np.mean(1 / (row.energy - pair_energies)) == pytest.approx(1, abs=1e-10)


def test_ranks_that_start_together_share_an_empty_cache(tmp_path):
    job = "-m", "hpcclust", "levels", "L=10", "U=4", "--csv"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert "-5.8343226357" in python(*job, ranks=3, env=cache).stdout
    saved = list(Path(cache["NUMBA_CACHE_DIR"]).rglob("*.nbc"))
    assert len(saved) == 10
    shutil.copy(__file__, saved[0])  # a damaged cache is no obstacle either
    assert "-5.8343226357" in python(*job, env=cache).stdout


def test_a_warm_cache_is_loaded_without_waiting_for_other_ranks():
    from hpcclust.hamiltonian import compiler, kernel

    with compiler._one_at_a_time(kernel.spread.stats.cache_path):
        python("-c", "import hpcclust.hamiltonian.kernel", timeout=60)
