"""The two tori that a job's L and Nc stand for, and what would fit if Nc doesn't tile L.

On a lattice of several axes, a single number is a *count* of cells, and gets its best shape.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NoReturn

from hpcclust.errors import InputError
from hpcclust.jobfile.contains import Contains, Wanted
from hpcclust.jobfile.geometry import divisors, fit_step, on_axes, spelled
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.supercells import Size, as_torus, axes_of, cells_of, is_infinite, size_label
from hpcclust.model.shapes import MOST_CELLS, Shape, ranked_shapes
from hpcclust.model.torus import Torus, box

Betas = tuple[tuple[Fraction, ...], ...]
Step = tuple[Fraction, ...]
_ANY = Wanted()


# Typed, because a step of 1 (an index) equals one of Fraction(1) (the whole zone).
@lru_cache(maxsize=1024, typed=True)
def tiling(
    lattice: Lattice,
    size: Size,
    cluster: Size | None,
    betas: Betas,
    contains: Contains,
    *step: int | Fraction,
) -> tuple[Torus | None, Torus, Step | None]:
    """The tori of the lattice (None if infinite) and of the cluster, and the step.

    The step is a fraction of the zone along each axis, or None if a torus is tilted.

    Args:
        size, cluster: L and Nc as the job gives them. Without Nc, the cluster is the lattice.
        betas: The potential's wave vectors. A count prefers a shape on which they are periodic.
        contains: Momenta that a count's shape is chosen to have, and that any other must have.
    """
    for key, value in (("L", size), ("Nc", cluster)):
        if value is not None:
            check_axes(key, value, lattice)
    is_count = cluster is not None and _is_count(cluster, lattice)
    shaped = None if cluster is None or is_count else as_torus(cluster)
    wanted = Wanted.on(lattice, contains)
    if contains and step:
        raise InputError("contains needs the default step, L/Nc: leave step out")
    if shaped and not wanted.is_in(shaped):
        _refuse_shape(lattice, size, shaped, wanted)
    L = lattice_torus(lattice, size, shaped, betas, wanted)
    if cluster is None or (is_count and L and cells_of(cluster) == L.cells):
        Nc = L
    else:
        Nc = shaped or next(cluster_shapes(lattice, L, cells_of(cluster), betas, wanted)).torus
    if Nc is None:
        raise InputError("L = inf needs Nc, the size of a cluster, such as Nc=4")
    if Nc.is_box and (L is None or L.is_box) and not (step and is_count and Nc.cells > 1):
        steps = on_axes("step", step, lattice.axes, None) if step else None
        return L, Nc, fit_step(L.shape if L else None, Nc.shape, steps)
    if step:
        raise InputError(
            f'step needs L and Nc as boxes, such as "{spelled((2,) * lattice.axes)}". '
            f"For L = {size_label(L)} and Nc = {size_label(cluster or Nc)}, leave step out"
        )
    if L and L.over(Nc) is None:
        raise InputError(_misfit(lattice, L, Nc))
    return L, Nc, None


def lattice_torus(
    lattice: Lattice, size: Size, Nc: Torus | None, betas: Betas, wanted: Wanted
) -> Torus | None:
    """The torus of L, or None if it is infinite. A count gets the best shape that `Nc` tiles."""
    if is_infinite(size):
        return None
    if not _is_count(size, lattice):
        wanted.check_lattice(as_torus(size))
        return as_torus(size)
    cells = cells_of(size)
    if Nc and cells % Nc.cells:
        raise InputError(
            f"L = {cells} cells can't be filled with clusters of {Nc.cells}. "
            f"The nearest L that can is {max(1, round(cells / Nc.cells)) * Nc.cells}"
        )
    wanted.check_count("L", cells, None)
    shapes = _shapes("L", lattice, cells, betas, lambda L: _tiles(Nc, L) and wanted.is_in(L))
    return next(shapes).torus


def cluster_shapes(
    lattice: Lattice, L: Torus | None, cells: int, betas: Betas, wanted: Wanted = _ANY
) -> Iterator[Shape]:
    """The clusters of that size that tile L and are as `wanted`, best first: at least one."""
    if L and L.cells % cells:
        raise InputError(
            f"Nc = {cells} must divide the {L.cells} cells of L = {size_label(L)}. "
            f"Nc can be {divisors(L.cells)}"
        )
    wanted.check_count("Nc", cells, L)
    return _shapes("Nc", lattice, cells, betas, lambda Nc: _tiles(Nc, L) and wanted.is_in(Nc))


def _refuse_shape(lattice: Lattice, size: Size, Nc: Torus, wanted: Wanted) -> NoReturn:
    """Refuse a cluster that lacks the momenta, and name a shape or the sizes that have them."""
    L = lattice_torus(lattice, size, None, (), wanted)
    other = next(cluster_shapes(lattice, L, Nc.cells, (), wanted)).torus
    raise wanted.refusal(
        f"Nc = {size_label(Nc)} lacks {wanted.words}",
        f'Nc = "{size_label(other)}" would do, and Nc = {Nc.cells} picks it',
    )


def _shapes(
    key: str, lattice: Lattice, cells: int, betas: Betas, fits: Callable[[Torus], bool]
) -> Iterator[Shape]:
    if cells > (most := MOST_CELLS[lattice.axes]):
        near = spelled((round(cells ** (1 / lattice.axes)),) * lattice.axes)
        raise InputError(
            f"{key} = {cells} has too many shapes to search: a plain number goes up to {most:,} "
            f'here. Give the shape, such as "{near}"'
        )
    return ranked_shapes(lattice.bravais, cells, betas, fits)


def _tiles(Nc: Torus | None, L: Torus | None) -> bool:
    return Nc is None or L is None or L.over(Nc) is not None


def _is_count(size: Size, lattice: Lattice) -> bool:
    return axes_of(size) == 1 < lattice.axes


def check_axes(key: str, size: Size, lattice: Lattice) -> None:
    if axes_of(size) in (1, lattice.axes):
        return
    typed = size_label(size) if isinstance(size, Torus) else spelled(size)
    if lattice.axes == 1 and key == "Nc":
        raise InputError(f"Nc = {typed} has {axes_of(size)} axes, but L is a ring")
    sides = (*size, 1) if isinstance(size, tuple) and not is_infinite(size) else (4, 4, 4)
    raise InputError(
        f"{key} = {typed} has {axes_of(size)} axes, but the lattice ({lattice.name}) has "
        f'{lattice.axes}. Write it like "{spelled(sides[: lattice.axes])}"'
    )


def _misfit(lattice: Lattice, L: Torus, Nc: Torus) -> str:
    """The message for an Nc that doesn't tile L, with an L and an Nc that would do."""
    sides = L.shape if L.is_box else (L.cells ** (1 / L.axes),) * L.axes
    near = box(tuple(max(1, round(s / p)) * p for s, p in zip(sides, Nc.axis_periods, strict=True)))
    sizes = range(min(Nc.cells, int(MOST_CELLS[L.axes])), 0, -1)
    cells = next(cells for cells in sizes if L.cells % cells == 0)
    other = next(cluster_shapes(lattice, L, cells, ())).torus
    return (
        f"Nc = {size_label(Nc)} must divide L = {size_label(L)}: each row of L must be a sum of "
        f'whole multiples of its rows. It fits L = "{size_label(near)}", and this L takes '
        f'Nc = "{size_label(other)}"'
    )
