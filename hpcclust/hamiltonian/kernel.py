"""The compiled product: Y += weight · A X Bᵀ for sparse one-spin matrices A and B.

X is stored by rows, padded to whole SIMD vectors of `LANES` numbers, so that A adds up rows. Eight
rows of A X at a time (a *panel*, which stays in the first-level cache) are transposed, so that B
adds up whole SIMD vectors too. Y is left in that layout: [panel, column, row in the panel]. A
*move* is one such product, from one tile of X to one tile of Y.

X and Y may be in single precision. The solver's vectors x and y, and the diagonal, never are.
"""

import math

import numpy as np
from numba import uint64

from hpcclust.hamiltonian.block import LANES
from hpcclust.hamiltonian.compiler import compiled
from hpcclust.hamiltonian.simd import add_rows, transpose

PANELS = 4  # worked on together
_SQUARE = LANES * LANES


def _in_both_precisions(signature: str) -> list[str]:
    return [signature.replace("real", name) for name in ("f8", "f4")]


@compiled(
    *_in_both_precisions(
        "void(i8[:, ::1], f8[::1], u4[::1], u4[::1], real[::1], i8[::1],"
        " real[::1], real[::1], real[::1], i8, i8)"
    )
)
def apply_moves(
    moves: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    address: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    panel: np.ndarray,
    part: int,
    parts: int,
) -> None:
    """Add each move's product to `target`, for share number `part` of `parts` of its panels.

    A and B are compressed rows that begin at `starts[up]` and `starts[down]`. Row u of X lies at
    `source[plane + address[u]]`, is `width` long, and begins with the down state `first_column`.
    The tile of Y is `rows` × `length`, and lies at `target[offset]`. `panel` is scratch space.
    """
    for move in range(len(moves)):
        up, rows, down, length, plane, width, first_column, offset = moves[move]
        panels = (rows + LANES - 1) // LANES
        first, last = panels * part // parts, panels * (part + 1) // parts
        while first < last:
            count = min(last - first, PANELS)
            for lane in range(min(count * LANES, rows - first * LANES)):
                row = uint64(up + first * LANES + lane)
                entries = starts[row], starts[row + uint64(1)], columns, values, address
                to = (lane // LANES * width + lane % LANES) * LANES
                column = 0
                while column < width:
                    read, write = (source, plane + column, LANES), (panel, to, _SQUARE)
                    if column + 8 * LANES <= width:
                        add_rows(8, False, entries, read, write, 1.0)
                        done = 8 * LANES
                    elif column + 4 * LANES <= width:
                        add_rows(4, False, entries, read, write, 1.0)
                        done = 4 * LANES
                    elif column + 2 * LANES <= width:
                        add_rows(2, False, entries, read, write, 1.0)
                        done = 2 * LANES
                    else:
                        add_rows(1, False, entries, read, write, 1.0)
                        done = LANES
                    column += done
                    to += done * LANES
            for square in range(0, count * width * LANES, _SQUARE):
                transpose(panel, square)
            to, weight = offset + first * length * LANES, weights[move]
            read = panel, -first_column * LANES, width * LANES
            for row in range(uint64(down), uint64(down + length)):
                hops = starts[row], starts[row + uint64(1)], columns, values, None
                write = target, to, length * LANES
                if count == 4:
                    add_rows(4, True, hops, read, write, weight)
                elif count == 3:
                    add_rows(3, True, hops, read, write, weight)
                elif count == 2:
                    add_rows(2, True, hops, read, write, weight)
                else:
                    add_rows(1, True, hops, read, write, weight)
                to += LANES
            first += count


@compiled(*_in_both_precisions("void(i8[:, ::1], i8, f8[::1], real[::1])"))
def spread(tiles: np.ndarray, parity: int, vector: np.ndarray, source: np.ndarray) -> None:
    """Copy a vector into `source` as X. With a parity, fill in both halves, and write √2 X."""
    for tile in range(len(tiles)):
        start, rows, length, offset, width, mirror, mirror_width = tiles[tile]
        triangle = parity != 0 and mirror == offset
        at = start
        for row in range(rows):
            kept = row + (parity > 0) if triangle else length
            for column in range(kept):
                source[uint64(offset + row * width + column)] = vector[uint64(at + column)]
            at += kept
        if parity == 0:
            continue
        # Eight rows at a time, so that each line of the cache is written whole.
        for first in range(0, rows, LANES):
            end = min(first + LANES, rows)
            for column in range(end if triangle else length):
                for row in range(max(first, column + 1) if triangle else first, end):
                    value = parity * source[uint64(offset + row * width + column)]
                    source[uint64(mirror + column * mirror_width + row)] = value
        for row in range(rows if triangle else 0):
            source[offset + row * width + row] *= math.sqrt(2)


@compiled(
    *_in_both_precisions("void(i8[:, ::1], i8, real[::1], f8[::1], f8[::1], f8[::1], f8, f8, f8)")
)
def collect(
    tiles: np.ndarray,
    parity: int,
    target: np.ndarray,
    diagonal: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    a: float,
    b: float,
    c: float,
) -> None:
    """y ← a (Y + diagonal x) + b x + c y, and Y ← 0. With an empty diagonal, y ← a Y."""
    for tile in range(len(tiles)):
        at, rows, length, offset, triangle, plane = tiles[tile]
        for row in range(rows):
            row_start = offset + row // LANES * length * LANES + row % LANES
            kept = row + (parity > 0) if triangle else length
            for column in range(kept if triangle else 0):
                across = offset + (column // LANES * length + row) * LANES + column % LANES
                entry = uint64(row_start + column * LANES)
                mean = (target[entry] + parity * target[uint64(across)]) / 2
                target[entry] = mean * (math.sqrt(0.5) if column == row else 1)
            if len(diagonal):
                for column in range(kept):
                    here = uint64(at + column)
                    scale = a * diagonal[uint64(at + column - plane)] + b
                    entry = uint64(row_start + column * LANES)
                    y[here] = a * target[entry] + scale * x[here] + c * y[here]
            else:
                for column in range(kept):
                    y[uint64(at + column)] = a * target[uint64(row_start + column * LANES)]
            at += kept
        target[offset : offset + (rows + LANES - 1) // LANES * LANES * length] = 0
