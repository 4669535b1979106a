"""Applying an operator to some states, in whichever way is quickest for their size."""

from contextlib import nullcontext

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.assembly import dense_matrix, sparse_matrix
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.model.fermions import FermionOperator
from hpcclust.solvers.limits import TINY
from hpcclust.solvers.maps import from_planes, to_planes
from hpcclust.solvers.problem import Problem

# Up to this many entries, a dense matrix is quicker to make than a sparse one.
_TINY_MATRIX = 10_000
# A dense product is quicker once this share of the entries is nonzero, if there are many states.
_DENSE_SHARE = 0.03


def act(
    problem: Problem, operator: Operator, states: np.ndarray, *, rough: bool = False
) -> np.ndarray:
    """The operator times each column; if `rough`, perhaps in single precision."""
    if problem.method.matrix != "shell" and operator.source.comm.size == 1:
        area = operator.source.dimension * operator.target.dimension
        if area <= _TINY_MATRIX:
            return np.asarray(dense_matrix(operator) @ states)
        matrix = sparse_matrix(operator)
        is_dense = matrix.nnz > _DENSE_SHARE * area and states.shape[1] > TINY / 2
        return np.asarray((matrix.toarray() if is_dense else matrix) @ states)
    from hpcclust.hamiltonian.shell import Shell

    planes = 2 if np.iscomplexobj(states) else operator.planes
    shell = Shell(operator, planes=planes, threads=problem.threads)
    images = np.zeros((states.shape[1], shell.size))
    with shell.rough() if rough else nullcontext():
        for state, image in zip(states.T, images, strict=True):
            shell.step(to_planes(state, planes), image, 1.0, 0.0, 0.0)
    return images.T if planes == 1 else np.transpose([from_planes(x, planes) for x in images])


def act_hermitian(
    problem: Problem, operator: FermionOperator, block: Block, states: np.ndarray
) -> np.ndarray:
    """Σ_r O_r times each column, built exactly as it would be as a term of H.

    The columns are those of the problem's first K, then as many of its second, and so on. On a
    block of one spin-flip parity, only the part of O that keeps that parity is applied.
    """
    if block.parity:
        operator = 0.5 * (operator + operator.spin_flipped())
    part = problem.with_terms(operator)
    if len(problem.K_indices) == 1 and not (
        problem.method.matrix == "dense" and block.dimension <= TINY
    ):
        return act(problem, part.hamiltonian(block), states)
    by_K = states.reshape(len(states), len(problem.K_indices), -1).swapaxes(0, 1)
    return np.reshape((part.dense(block) @ by_K).swapaxes(0, 1), states.shape)


def overlaps(block: Block, bras: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """[column]: ⟨bra|ket⟩, summed over the ranks that share the block."""
    return np.asarray(block.comm.allreduce(np.einsum("ij,ij->j", bras.conj(), kets)))


def unfolded(problem: Problem, block: Block, states: np.ndarray) -> tuple[Block, np.ndarray]:
    """The block without spin-flip parity, which most operators break, and the states in it."""
    if not block.parity:
        return block, states
    unfolding = operators.unfolding(block)
    return unfolding.target, act(problem, unfolding, states)
