"""An operator applied without storing its matrix, on one rank or across several."""

import math
import mmap
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from hpcclust.hamiltonian import kernel
from hpcclust.hamiltonian.block import LANES, Block
from hpcclust.hamiltonian.halo import Exchange, plan_exchanges
from hpcclust.hamiltonian.operators import Operator
from hpcclust.hamiltonian.spin import Factor

# With fewer states than this per thread, waking a thread costs more than it saves.
_STATES_A_THREAD = 50_000
# A buffer longer than this is mapped directly. Its pages take no memory until they are written to,
# and go back to the system afterwards. With some MPI libraries, those of the heap never do.
_OWN_PAGES = 2**22


class Shell:
    """An operator with the tables and buffers that the kernel needs to apply it.

    It works on real vectors. A complex one is two *planes*: its real, then its imaginary parts.
    """

    def __init__(self, operator: Operator, *, planes: int, threads: int = 1) -> None:
        source, target = operator.source, operator.target
        self.comm = source.comm
        self.size, self.dimension = planes * target.size, planes * target.dimension
        self._parities = source.parity, target.parity
        self._diagonal = np.empty(0) if operator.diagonal is None else operator.diagonal

        widths = _padded(source.downs.counts[source.down_class])
        held = widths[source.ups.class_of] * (source.owners == self.comm.rank)
        self._address = np.cumsum(held) - held
        pool = _Pool()
        terms = _real_terms(operator, pool)
        *self._indices, self._values = pool.arrays()
        self._rounds, room = plan_exchanges(operator, self._address, widths, int(held.sum()))
        self._planes = planes
        self._spread = _source_tiles(source, self._address, widths, planes, room)

        rows = np.diff(target.own_ranges)[:, 0]
        lengths = target.downs.counts[target.down_class]
        areas = _padded(rows) * lengths * _kept(target)
        offsets = np.cumsum(areas) - areas + areas.sum() * np.arange(planes)[:, None]
        self._collect = _target_tiles(target, offsets)
        tiles, moves, weights = _moves(operator, terms, offsets, widths, room)
        self._moves = [
            (moves[chosen], weights[chosen])
            for chosen in (np.isin(tiles, exchange.tiles) for exchange in self._rounds)
        ]
        threads = max(1, min(threads, self.size // _STATES_A_THREAD))
        panel = kernel.PANELS * LANES * int(widths.max())
        self._panel_space = [_aligned(panel) for _ in range(threads)]
        self._space = _aligned(planes * room), _aligned(planes * int(areas.sum()))
        self._take_precision(np.float64)

    @contextmanager
    def rough(self) -> Iterator[None]:
        """A context in which all but the diagonal is in single precision, nearly twice as fast."""
        self._take_precision(np.float32)
        try:
            yield
        finally:
            self._take_precision(np.float64)

    def _take_precision(self, kind: type) -> None:
        """Reuse the buffers in this precision. `step` clears them, as stale bits can be slow."""
        views: list[np.ndarray] = [space.view(kind)[: len(space)] for space in self._space]
        self._source, self._target = views
        self._panels: list[np.ndarray] = [space.view(kind) for space in self._panel_space]
        self._pool = *self._indices, self._values.astype(kind, copy=False)
        self._is_stale = True

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        """y ← a·Op x + b·x + c·y. For an operator with no diagonal, y ← a·Op x."""
        if self._is_stale:
            for space in (self._source, *self._panels):
                space[:] = 0
            self._is_stale = False
        kernel.spread(self._spread, self._parities[0], x, self._source)
        for exchange, moves in zip(self._rounds, self._moves, strict=True):
            exchange.fetch(self.comm, self._source.reshape(self._planes, -1), self._address)
            if len(self._panels) == 1:
                self._apply(exchange, moves, 0)
                continue
            helpers = _workers(len(self._panels) - 1)
            others = range(1, len(self._panels))
            jobs = [helpers.submit(self._apply, exchange, moves, n) for n in others]
            self._apply(exchange, moves, 0)
            for job in jobs:
                job.result()
        kernel.collect(
            self._collect, self._parities[1], self._target, self._diagonal, x, y, a, b, c
        )

    def _apply(self, exchange: Exchange, moves: tuple[np.ndarray, np.ndarray], thread: int) -> None:
        threads = len(self._panels)
        kernel.apply_moves(
            *moves,
            *self._pool,
            self._address,
            self._source,
            self._target,
            self._panels[thread],
            exchange.part * threads + thread,
            exchange.parts * threads,
        )


@cache
def _workers(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count)


class _Pool:
    """Real factors end to end, as the kernel takes them."""

    def __init__(self) -> None:
        self._factors: list[Factor] = []
        self._parts: dict[Factor, list[tuple[complex, int]]] = {}
        self._rows = 0

    def add(self, factor: Factor) -> list[tuple[complex, int]]:
        """The factor's real parts: the number that multiplies each, and where its rows begin."""
        if factor not in self._parts:
            self._parts[factor] = []
            for unit, part in factor.real_parts():
                self._parts[factor].append((unit, self._rows))
                self._factors.append(part)
                self._rows += part.size
        return self._parts[factor]

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = np.concatenate([[0], *(np.diff(factor.starts) for factor in self._factors)])
        if counts.sum() >= 2**32:
            raise MemoryError("the one-spin matrices have more than 2^32 entries")
        columns = np.concatenate([np.empty(0, np.uint32), *(f.columns for f in self._factors)])
        values = np.concatenate([np.empty(0), *(factor.values for factor in self._factors)])
        return np.cumsum(counts).astype(np.uint32), columns, values


class _RealTerm(NamedTuple):
    """A term whose factors are real. `up` and `down` are their first rows in the pool."""

    coefficient: complex
    up: int
    down: int
    stands_for: int
    origins: np.ndarray  # by target tile: the source tile, or -1


def _real_terms(operator: Operator, pool: _Pool) -> list[_RealTerm]:
    return [
        _RealTerm(term.coefficient * up_unit * down_unit, up, down, term.stands_for, origins)
        for term in operator.terms
        for origins in [operator.target.tiles_before(term.up, operator.source)]
        for up_unit, up in pool.add(term.up)
        for down_unit, down in pool.add(term.down)
    ]


def _moves(
    operator: Operator, terms: list[_RealTerm], offsets: np.ndarray, widths: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each move's source tile, its row for `kernel.apply_moves` and its weight, in tile order."""
    source, target, planes = operator.source, operator.target, len(offsets)
    coefficients = np.array([term[0] for term in terms], complex)
    ups, downs, stands_for = np.array([term[1:4] for term in terms], np.int64).reshape(-1, 3).T
    origins = np.array([term.origins for term in terms], np.int64).reshape(-1, target.tiles).T
    real, imaginary = coefficients.real, coefficients.imag
    by_plane = np.array([[real, -imaginary], [imaginary, real]])[:planes, :planes]
    rows = np.diff(target.own_ranges)[:, 0]
    lengths = target.downs.counts[target.down_class]
    # [tile, term]
    by_tile = np.where(_triangles(target)[:, None], stands_for, 1.0)
    by_tile *= (_kept(target) & (rows * lengths > 0))[:, None] & (origins >= 0)
    if source.parity and not target.parity:
        by_tile *= math.sqrt(0.5)
    weights = by_plane[:, :, None, :] * by_tile
    to, start, tile, term = np.nonzero(weights)
    origin = origins[tile, term]
    columns = [
        ups[term] + target.own_ranges[tile, 0],
        rows[tile],
        downs[term] + target.downs.starts[target.down_class[tile]],
        lengths[tile],
        start * room,
        widths[origin],
        source.downs.starts[source.down_class[origin]],
        offsets[to, tile],
    ]
    order = np.argsort(origin, kind="stable")
    return origin[order], np.column_stack(columns)[order], weights[to, start, tile, term][order]


def _source_tiles(
    block: Block, address: np.ndarray, widths: np.ndarray, planes: int, room: int
) -> np.ndarray:
    """The table that `kernel.spread` takes: a row for each stored tile of each plane."""
    tiles, starts, rows, lengths = _stored_tiles(block)
    mirrors = block.down_class[tiles] if block.parity else tiles
    offsets, mirror_offsets = (address[block.own_ranges[t, 0]] for t in (tiles, mirrors))
    table = np.column_stack(
        [starts, rows, lengths, offsets, widths[tiles], mirror_offsets, widths[mirrors]]
    )
    next_plane = np.array([block.size, 0, 0, room, 0, room, 0])
    return np.concatenate([table + plane * next_plane for plane in range(planes)])


def _target_tiles(block: Block, offsets: np.ndarray) -> np.ndarray:
    """The table that `kernel.collect` takes: a row for each stored tile of each plane."""
    tiles, starts, rows, lengths = _stored_tiles(block)
    triangles = _triangles(block)[tiles]
    tables = []
    for plane, tile_offsets in enumerate(offsets):
        skip = np.full(len(tiles), plane * block.size)
        columns = [starts + skip, rows, lengths, tile_offsets[tiles], triangles, skip]
        tables.append(np.column_stack(columns))
    return np.concatenate(tables)


def _stored_tiles(block: Block) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The tiles in this rank's share of a vector: number, start, rows and columns."""
    rows, lengths = np.diff(block.own_ranges)[:, 0], block.downs.counts[block.down_class]
    tiles = np.flatnonzero(_kept(block) & (rows * lengths > 0))
    starts = block.row_offsets[block.own_ranges[tiles, 0]] - block.first
    return tiles, starts, rows[tiles], lengths[tiles]


def _kept(block: Block) -> np.ndarray:
    """[tile]: whether it is stored. With a parity, only one of two transposed tiles is."""
    return np.asarray((np.arange(block.tiles) >= block.down_class) | (block.parity == 0))


def _triangles(block: Block) -> np.ndarray:
    """[tile]: whether a parity makes it its own transpose, so that only a triangle is stored."""
    return np.asarray((np.arange(block.tiles) == block.down_class) & (block.parity != 0))


def _padded(counts: np.ndarray) -> np.ndarray:
    return -(-counts // LANES) * LANES


def _aligned(size: int) -> np.ndarray:
    """Zeros that start on a line of the cache."""
    if size > _OWN_PAGES:
        pages = mmap.mmap(-1, 8 * size, mmap.MAP_PRIVATE)
        with suppress(AttributeError, OSError):  # not every system has huge pages
            pages.madvise(mmap.MADV_HUGEPAGE)
        return np.frombuffer(pages)
    spare = np.zeros(size + LANES)
    skip = -spare.ctypes.data // spare.itemsize % LANES
    return spare[skip : skip + size]
