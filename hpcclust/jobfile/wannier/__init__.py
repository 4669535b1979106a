"""A material's `Hoppings`, from the files that Wannier90 wrote for it.

lines       text becomes lines and numbers
matrices    NAME_hr.dat and NAME_tb.dat
shifts      NAME_wsvec.dat
win         NAME.win and NAME_centres.xyz
run         all the files of one NAME
spins       spinors, and a pair of runs for the two spins
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hpcclust.jobfile.crystal import ON_ATOM, Crystal, Groups, cells_apart, groups_at
from hpcclust.jobfile.hoppings import Hoppings, hermitian_half, stored_hoppings, whole_matrix
from hpcclust.jobfile.lattice import MOST_CELL_SITES
from hpcclust.jobfile.values import BadValue, boolean, choice, real, shown, word
from hpcclust.jobfile.wannier.run import Run, read_run
from hpcclust.jobfile.wannier.spins import ORDERS, interleaved, joined
from hpcclust.model.cell import Bond
from hpcclust.model.near_symmetry import symmetrized

# A symmetry that holds to this share of the largest hopping was probably meant to be exact.
_NEARLY = 1e-3


def read_spinors(value: Any) -> str | bool:
    """The order of a file's spinors, or False if it has none. True is Wannier90's own order."""
    with suppress(BadValue):
        return boolean(value) and ORDERS[0]
    return choice(*ORDERS)(value)


def read_symmetrize(value: Any) -> bool | float:
    """True, false, or how far apart two hoppings may be that a symmetry should make equal."""
    with suppress(BadValue):
        return boolean(value)
    with suppress(BadValue):
        if (slack := real(value)) >= 0:
            return slack
    raise BadValue(f"must be true, false or an energy such as 1e-4, not {shown(value)}")


def read_hoppings(raw: Any, **options: Any) -> tuple[Hoppings, ...]:
    """Read one item or a list, with the values of the keys `spinors` and `symmetrize` if given.

    An item is a file's path, a table of the paths `up` and `down`, or one from `Hoppings.lines`.
    """
    listed = raw if isinstance(raw, list | tuple) and raw else [raw]
    if options and any(map(_is_stored, listed)):
        raise BadValue(f"is a result's copy, which {min(options)} can't change. Name the file")
    return tuple(stored_hoppings(r) if _is_stored(r) else _from_files(r, **options) for r in listed)


def beside_job(raw: Any, folder: Path) -> Any:
    """The value of `hoppings`, with relative paths starting from the job file's `folder`."""
    if isinstance(raw, list):
        return [beside_job(one, folder) for one in raw]
    if isinstance(raw, Mapping) and not _is_stored(raw):
        return {spin: beside_job(path, folder) for spin, path in raw.items()}
    return folder / os.path.expanduser(raw) if isinstance(raw, str) else raw


def _is_stored(raw: Any) -> bool:
    return isinstance(raw, Mapping) and "elements" in raw


def _from_files(
    raw: Any, spinors: str | bool | None = None, symmetrize: bool | float = True
) -> Hoppings:
    if isinstance(raw, Mapping):
        paths = {word(spin): path for spin, path in raw.items()}
        if paths.keys() != {"up", "down"} or spinors:
            raise BadValue(
                'for two spins is { up = "a_hr.dat", down = "b_hr.dat" }, with no other key and '
                "no spinors"
            )
        run, spins = joined(_run(paths["up"]), _run(paths["down"])), 2
    else:
        run = _run(raw)
        spins = 2 if (run.win.says("spinors") if spinors is None else spinors) else 1
        run = interleaved(run, str(spinors) if spinors else None) if spins == 2 else run
    if (sites := run.size // spins) > MOST_CELL_SITES:
        raise BadValue(f"has {sites} orbitals, and the limit is {MOST_CELL_SITES}")
    atoms, crystal = _geometry(run, spins)
    half = given = hermitian_half(run.elements)
    if symmetrize is not False:
        half = _restored(run, half, None if symmetrize is True else symmetrize)
    name, *notes = (
        "".join(letter if letter.isprintable() else "?" for letter in text)
        for text in (run.name, *run.notes)
    )
    original = "" if half is given else Hoppings(name, run.size, given).checksum
    return Hoppings(name, sites, half, spins == 2, crystal, atoms, original, tuple(notes))


def _run(raw: Any) -> Run:
    if not isinstance(raw, str | os.PathLike):
        raise BadValue(f'must name a Wannier90 file, such as "lco_hr.dat", not {shown(raw)}')
    return read_run(Path(os.path.expanduser(raw)))


def _geometry(run: Run, spins: int) -> tuple[Groups, Crystal | None]:
    """The sites of each atom, if the files tell, and the crystal."""
    if run.vectors is None:
        return (), None
    if run.size == spins and run.centres is None:
        return (), Crystal(run.vectors, np.zeros((1, 3)))
    trials = np.array([projection.position for projection in run.projections])
    places = (trials if run.centres is None else run.centres)[::spins]
    atoms = groups_at(run.vectors, places, run.atoms) if run.atoms and len(places) > 1 else ()
    if run.centres is None:
        return atoms, Crystal(run.vectors, None)
    centres = _gathered(run, spins, atoms or groups_at(run.vectors, places)).reshape(-1, spins, 3)
    if np.linalg.norm(centres[:, 0] - centres[:, -1], axis=1).max() > ON_ATOM:
        run.notes.append(
            f"the two spins of an orbital of {run.name} have different centres. "
            "Are its functions in the order that you think?"
        )
    return atoms, Crystal(run.vectors, centres.mean(axis=1))


def _gathered(run: Run, spins: int, groups: Groups) -> np.ndarray:
    """Relabel the cells so that each group of sites is in one cell. Returns the new centres.

    Wannier90 may leave an orbital on an image of its atom, but interactions act within a cell.
    """
    assert run.vectors is not None and run.centres is not None  # noqa: PT018
    first = {site: group[0] for group in groups for site in group}
    leaders = run.centres[[first[n // spins] * spins for n in range(run.size)]]
    is_near, cells = cells_apart(run.vectors, run.centres, leaders, 2 * ON_ATOM)
    cells *= is_near[:, None]
    if cells.any():
        run.notes.append(f"some orbitals of {run.name} are moved to the cell of their atom's first")
        run.elements = {
            (tuple((R + cells[b] - cells[a]).tolist()), a, b): h
            for (R, a, b), h in run.elements.items()
        }
    return np.asarray(run.centres - cells @ run.vectors)


def _restored(run: Run, half: tuple[Bond, ...], slack: float | None) -> tuple[Bond, ...]:
    """The hoppings with the symmetries that hold within `slack`, or else within their rounding."""
    largest = max((abs(bond.value) for bond in half if bond.is_hop), default=0.0)
    near = float(f"{_NEARLY * largest:.0e}")
    within = "its rounding" if slack is None else f"{slack:g}"
    # In real files, the last digits of equal hoppings differ by up to 2.
    slack = min(2.2 * run.last_digit, near) if slack is None else slack
    bonds, change = symmetrized(whole_matrix(half), run.size, slack)
    if change:
        run.notes.append(
            f"{run.name} has a symmetry within {within}, which is restored by changing hoppings "
            f"by up to {change:.1e}. symmetrize = false keeps them as they are"
        )
    if slack < near and (further := symmetrized(bonds, run.size, near)[1]):
        run.notes.append(
            f"{run.name} misses a symmetry by {further:.1e}, more than {within}. That can split a "
            f"degenerate ground state and change its observables. symmetrize = {near:g} restores it"
        )
    return hermitian_half({bond[:3]: bond.value for bond in bonds}) if change else half
