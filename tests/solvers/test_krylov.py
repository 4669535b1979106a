import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcclust
from hpcclust.errors import ConvergenceError, InputError
from hpcclust.parallel import SOLO
from hpcclust.solvers import arpack, krylov, screening, slepc
from hpcclust.solvers.descent import descend
from hpcclust.solvers.preconditioner import Preconditioner
from tests.helpers import needs, python


class Diagonal:
    products = 0

    def __init__(self, levels):
        self.levels, self.comm, self.size, self.dimension = levels, SOLO, len(levels), len(levels)

    def step(self, x, y, a, b, c):
        self.products += 1
        y[:] = (a * self.levels + b) * x + c * y


@pytest.fixture(params=[arpack, slepc], ids=["arpack", "slepc"])
def backend(request):
    needs("slepc4py")
    return request.param.dominant_vector


def lies_above_zero(levels, preconditioner, random, most_steps):
    start = screening.random_start(len(levels), preconditioner, random, 0.0)
    return screening.lies_above(Diagonal(levels), preconditioner, start, most_steps)


def blurred(levels, random):
    """A preconditioner that knows the levels only roughly."""
    return Preconditioner(levels * random.uniform(0.5, 2, len(levels)) + 1, 1.0, SOLO)


@given(st.integers(0, 1000), st.sampled_from([1e-6, 1e-3, 0.3]))
def test_screening_sees_one_level_just_below_the_ceiling(seed, depth):
    random = np.random.default_rng(seed)
    levels = np.append(random.uniform(0.01, 40, 2000), -depth)
    assert not lies_above_zero(levels, blurred(levels, random), random, 10**4)


def test_screening_misses_no_more_often_than_it_says(monkeypatch):
    monkeypatch.setattr(screening, "MISS_PROBABILITY", 0.2)
    random = np.random.default_rng(4)
    levels = np.append(random.uniform(20, 40, 50), -0.01)
    plain = Preconditioner(np.zeros(51), 1.0, SOLO)
    misses = [lies_above_zero(levels, plain, random, 100) for _ in range(600)]
    assert 0.05 < np.mean(misses) < 0.2


def test_screening_rules_out_a_block_in_few_products():
    random = np.random.default_rng(1)
    levels = random.uniform(2, 40, 20000)
    assert lies_above_zero(levels, blurred(levels, random), random, 30)


@pytest.mark.parametrize("splitting", [1, 1e-3, 1e-6, 0])
def test_krylov_schur_confirms_a_descent_in_a_few_products(backend, splitting):
    random = np.random.default_rng(5)
    levels = np.concatenate([[0, splitting], random.uniform(1, 40, 1000)])
    operator, x = Diagonal(levels), random.standard_normal(1002)
    energy = descend(operator, blurred(levels, random), x, 5e-11, 2000, 0.0)
    before = operator.products
    energy, residual, *_ = krylov.confirm(operator, backend, x, energy, 40, 1e-10)
    assert abs(energy) <= 1e-10
    assert residual <= 1e-10
    assert operator.products - before <= 6


def test_a_start_that_has_not_converged_is_not_confirmed(backend):
    random = np.random.default_rng(6)
    operator = Diagonal(random.uniform(1, 40, 1000))
    assert krylov.confirm(operator, backend, random.standard_normal(1000), 1, 40, 1e-10) is None


@pytest.mark.parametrize("stiff", [False, True])
@pytest.mark.parametrize("splitting", [1, 1e-3, 1e-6, 1e-8, 0])
def test_a_near_degenerate_pair_leaves_no_error(backend, splitting, stiff):
    random = np.random.default_rng(2)
    levels = np.concatenate([[0, splitting], random.uniform(1, 40, 1000)])
    energy, residual, vector, by_lanczos = krylov.lowest_state(
        Diagonal(levels), backend, random.standard_normal(1002), 1e-10, stiff=stiff
    )
    assert abs(energy) <= 1e-10
    assert residual == pytest.approx(
        np.linalg.norm((levels - energy) * vector), rel=1e-2, abs=1e-14
    )
    assert residual <= 1e-10
    assert by_lanczos or not stiff


@pytest.mark.parametrize("backend", ["slepc", "scipy"])
def test_lanczos_takes_over_from_a_descent_that_stalls(backend, monkeypatch):
    needs("slepc4py")
    monkeypatch.setattr("hpcclust.solvers.iterations._PATIENCE", 0.1)
    (row,) = hpcclust.levels(L=10, U=4, momentum=0, backend=backend)
    assert row.energy == pytest.approx(-5.834322635766257, abs=1e-9)


def test_an_unconverged_solve_is_an_error(backend):
    random = np.random.default_rng(3)

    class Noisy(Diagonal):
        def step(self, x, y, *weights):
            super().step(x, y, *weights)
            y += 1e-8 * np.linalg.norm(y) * random.standard_normal(len(y))

    operator, start = Noisy(random.uniform(1, 40, 100)), random.standard_normal(100)
    with pytest.raises(ConvergenceError, match=r"needed a residual of 1\.0e-10"):
        krylov.lowest_state(operator, backend, start, 1e-10, stiff=False)


def test_an_interrupt_passes_through_the_solver(backend):
    class Interrupted(Diagonal):
        def step(self, *_):
            raise KeyboardInterrupt

    filtered = krylov.Filter(Interrupted(np.arange(20.0)), 1, 20, 3)
    with pytest.raises(KeyboardInterrupt):
        backend(filtered, np.ones(20), 1e-10, 5)


@pytest.mark.parametrize("U", [300, 1e4])
def test_large_U_gives_the_heisenberg_ring(U):
    # Σ S·S on the ring of 8 sites is -3.651093408937 in its ground state, and J = 4/U.
    heisenberg = 4 / U * (-3.651093408937 - 8 / 4)
    assert hpcclust.levels(L=8, U=U)[0].energy == pytest.approx(heisenberg, rel=10 / U**2 + 1e-8)


def test_a_tolerance_that_rounding_denies_is_reported():
    with pytest.warns(UserWarning, match="rounding limits"):
        hpcclust.solve(L=4, U=1e7)
    with pytest.raises(InputError, match="too large beside"):
        hpcclust.solve(L=4, U=1e12)


def test_without_slepc_arpack_is_the_default():
    program = """
import sys
sys.modules["slepc4py"] = None
import hpcclust
row = hpcclust.levels(L=10, U=4, momentum=0)[0]
print(row.backend, row.energy, "petsc4py" in sys.modules)
try:
    hpcclust.solve(L=4, U=4, backend="slepc")
except hpcclust.InputError as error:
    print(error)
"""
    first, refusal = python("-c", program).stdout.splitlines()
    backend, energy, started = first.split()
    assert (backend, started) == ("scipy", "False")
    assert float(energy) == pytest.approx(-5.834322635766257, abs=1e-9)
    assert "backend=scipy" in refusal


def test_tiny_jobs_load_no_compiler_and_no_petsc():
    program = "import hpcclust, sys; hpcclust.solve(L=48, Nc=6, U=4); print(*sys.modules)"
    assert not {"numba", "petsc4py", "mpi4py"} & set(python("-c", program).stdout.split())
