"""An operator's entries, as a dense or a sparse matrix. Needs no compiler."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.combinations import ragged_range
from hpcclust.hamiltonian.operators import Operator

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def dense_matrix(operator: Operator) -> np.ndarray:
    shape = operator.target.size, operator.source.dimension
    matrix = np.zeros(shape, complex if operator.is_complex else float)
    for rows, columns, values in entries(operator):
        np.add.at(matrix.reshape(-1), rows * shape[1] + columns, values)
    return matrix


def sparse_matrix(operator: Operator) -> Any:
    """This rank's rows of the operator, as a SciPy CSR array."""
    return _compressed(entries(operator), (operator.target.size, operator.source.dimension))


def real_sparse_matrix(operator: Operator) -> Any:
    """This rank's rows of a Hamiltonian, on vectors of real numbers.

    If it is complex, each rank's share holds its real parts and then its imaginary parts.
    """
    if not operator.is_complex:
        return sparse_matrix(operator)
    block = operator.source
    return _compressed(_real_entries(operator, block), (2 * block.size, 2 * block.dimension))


def _real_entries(operator: Operator, block: Block) -> Iterator[Entries]:
    sizes = np.array(block.comm.allgather(block.size))
    ends = np.cumsum(sizes)
    for rows, columns, values in entries(operator):
        owner = np.searchsorted(ends, columns, side="right")
        real, imaginary = columns + (ends - sizes)[owner], columns + ends[owner]
        for shift, column, part in (
            (0, real, values.real),
            (0, imaginary, -values.imag),
            (block.size, real, values.imag),
            (block.size, imaginary, values.real),
        ):
            kept = part != 0
            yield rows[kept] + shift, column[kept], part[kept]


def _compressed(batches: Iterator[Entries], shape: tuple[int, int]) -> Any:
    from scipy.sparse import csr_array

    index = np.int32 if max(shape) < 2**31 else np.int64
    parts = [
        (rows.astype(index), columns.astype(index), values) for rows, columns, values in batches
    ]
    rows, columns, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    del parts
    return csr_array((values, (rows, columns)), shape=shape)


def entries(operator: Operator) -> Iterator[Entries]:
    """The matrix entries, in batches of (row on this rank, column, value). Repeats add up."""
    source, target = operator.source, operator.target
    diagonal = np.empty(0) if operator.diagonal is None else operator.diagonal
    yield np.arange(len(diagonal)), np.arange(len(diagonal)) + target.first, diagonal
    for term in operator.terms:
        u, d = term.up.rows, term.down.rows
        # Each entry of the up factor meets the down factor's entries in the class of its tile.
        class_starts = term.down.starts[target.downs.starts]
        down_class = target.down_class[target.ups.class_of[u]]
        counts = np.diff(class_starts)[down_class] * (target.owners[u] == target.comm.rank)
        up = np.repeat(np.arange(len(u)), counts)
        down = class_starts[down_class][up] + ragged_range(counts)
        rows, row_weights = target.locate(u[up], d[down])
        columns, column_weights = source.locate(
            term.up.columns[up].astype(np.int64), term.down.columns[down].astype(np.int64)
        )
        values = term.up.values[up] * term.down.values[down] * (row_weights * column_weights)
        kept = values != 0
        coefficient = term.coefficient if term.coefficient.imag else term.coefficient.real
        yield rows[kept] - target.first, columns[kept], coefficient * values[kept]
