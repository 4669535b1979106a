"""The states of one block, and where each lies in a vector.

A state is (up state u)(down state d)|0⟩, and a vector is a table X[u, d]. The conserved charges
pair each class of u (the states of one N↑ and one momentum) with one class of d, so X is a set of
dense matrices: its *tiles*. Each rank owns an even share of the rows of every tile, and the vector
runs rank by rank, then row by row. A block of spin-flip parity p has X = p Xᵀ, and keeps the half
u ≥ d.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hpcclust.hamiltonian.spin import Factor, SpinStates, class_sizes, spin_states
from hpcclust.model.charges import Charges
from hpcclust.model.momenta import MomentumGroup
from hpcclust.parallel import SOLO

# The kernel works on this many rows or columns of a tile at once.
LANES = 8


@dataclass(frozen=True)
class Block:
    """The states of one sector with one total momentum, shared among `comm`."""

    conserved: MomentumGroup
    charges: Charges
    momentum: int
    parity: int = 0  # under spin flip, or 0 for both. ±1 needs N↑ = N↓, and one rank
    comm: Any = field(default=SOLO, compare=False)

    @cached_property
    def splits(self) -> list[tuple[int, int]]:
        """Each (N↑, N↓) that it holds: one, unless Sᶻ isn't conserved."""
        return self.charges.splits(self.conserved.orbitals)

    @property
    def tiles(self) -> int:
        return len(self.splits) * self.conserved.order

    @cached_property
    def down_class(self) -> np.ndarray:
        """[tile]: the class of its down states. That of its up states is the tile's number."""
        firsts = self.conserved.order * np.arange(len(self.splits))[::-1, None]
        return np.ravel(firsts + self.conserved.subtract[self.momentum])

    @cached_property
    def dimension(self) -> int:
        """The number of states. It is counted without listing them, so any size is safe."""
        partners = self.conserved.subtract[self.momentum]
        sizes = [[class_sizes(self.conserved, n) for n in split] for split in self.splits]
        states = sum(int(np.dot(ups, downs[partners])) for ups, downs in sizes)
        if not self.parity:
            return states
        with_u_equal_d = sum(sizes[0][0][partners == np.arange(self.conserved.order)])
        return (states + self.parity * with_u_equal_d) // 2

    @cached_property
    def ups(self) -> SpinStates:
        return spin_states(self.conserved, range(self.splits[0][0], self.splits[-1][0] + 1))

    @cached_property
    def downs(self) -> SpinStates:
        return spin_states(self.conserved, range(self.splits[-1][1], self.splits[0][1] + 1))

    def tiles_before(self, up: Factor, source: "Block") -> np.ndarray:
        """[tile]: the tile of `source` that an up-spin factor takes to it, or -1 if none."""
        order = self.conserved.order
        split = np.array(self.ups.numbers)[:, None] - up.adds - source.ups.numbers[0]
        tiles = split * order + self.conserved.subtract[:, up.shift]
        return np.where((tiles >= 0) & (tiles < source.tiles), tiles, -1).ravel()

    @cached_property
    def owners(self) -> np.ndarray:
        """[u]: the rank that owns each row."""
        ups = self.ups
        within = np.arange(ups.size) - ups.starts[ups.class_of]
        ranks, tile_rows = self.comm.size, ups.counts[ups.class_of]
        # An offset that differs from tile to tile spreads the rows of small tiles over all ranks.
        offset = ups.class_of * tile_rows // self.tiles % ranks
        return np.asarray((within * ranks + offset) // tile_rows).clip(max=ranks - 1)

    @cached_property
    def own_rows(self) -> np.ndarray:
        return np.flatnonzero(self.owners == self.comm.rank)

    @cached_property
    def own_ranges(self) -> np.ndarray:
        """[tile, 2]: the first u of this rank's rows, and one past the last."""
        counts = np.bincount(self.ups.class_of[self.own_rows], minlength=self.tiles)
        earlier = np.bincount(self.ups.class_of[self.owners < self.comm.rank], minlength=self.tiles)
        first = self.ups.starts[:-1] + earlier
        return np.column_stack([first, first + counts])

    @cached_property
    def row_lengths(self) -> np.ndarray:
        """[u]: how many entries of each row the vector stores."""
        down_class = self.down_class[self.ups.class_of]
        lengths = self.downs.counts[down_class]
        if self.parity:
            kept = np.arange(self.ups.size) + (self.parity > 0) - self.downs.starts[down_class]
            lengths = kept.clip(0, lengths)
        return np.asarray(lengths)

    @cached_property
    def row_offsets(self) -> np.ndarray:
        """Where each row starts in the whole vector."""
        order = np.argsort(self.owners, kind="stable")
        offsets = np.empty(self.ups.size, np.int64)
        offsets[order] = np.cumsum(self.row_lengths[order]) - self.row_lengths[order]
        return offsets

    @cached_property
    def size(self) -> int:
        """This rank's share of the dimension."""
        return int(self.row_lengths[self.own_rows].sum())

    @cached_property
    def first(self) -> int:
        """Where this rank's share starts."""
        return int(self.row_lengths[self.owners < self.comm.rank].sum())

    def locate(self, u: np.ndarray, d: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The index and the weight for which X[u, d] = weight × vector[index]."""
        weight: np.ndarray | float = 1.0
        if self.parity:
            off_diagonal = np.where(u > d, 1, self.parity) * math.sqrt(0.5)
            weight = np.where(u == d, float(self.parity > 0), off_diagonal)
            u, d = np.maximum(u, d), np.minimum(u, d)
        return self.row_offsets[u] + d - self.downs.starts[self.downs.class_of[d]], weight

    def tabulate(self, function: Callable[[slice, slice], np.ndarray]) -> np.ndarray:
        """A table [u, d, ...] laid out as this rank's share of a vector.

        `function` gives the part of the table for a slice of u and a slice of d.
        """
        table, filled = np.empty(0), 0
        for (first, end), down_class in zip(self.own_ranges, self.down_class, strict=True):
            tile = function(slice(first, end), self.downs.of_class(down_class))
            part = tile[np.arange(tile.shape[1]) < self.row_lengths[first:end, None]]
            if not filled:
                table = np.empty((self.size, *part.shape[1:]), part.dtype)
            table[filled : filled + len(part)] = part
            filled += len(part)
        return table


def blocks_of(
    conserved: MomentumGroup, charges: Charges, momentum: int, *, flip: bool, comm: Any = SOLO
) -> list[Block]:
    """The non-empty blocks of one momentum. If spin flip splits it, the even one comes first."""
    parities = (1, -1) if flip and charges.is_balanced and comm.size == 1 else (0,)
    blocks = [Block(conserved, charges, momentum, parity, comm) for parity in parities]
    return [block for block in blocks if block.dimension]


@lru_cache(maxsize=256)
def small_blocks(conserved: MomentumGroup, charges: Charges, flip: bool) -> tuple[Block, ...]:
    """The blocks of every momentum. Cached, so that a long scan reuses their tables."""
    momenta = range(conserved.order)
    return tuple(block for q in momenta for block in blocks_of(conserved, charges, q, flip=flip))
