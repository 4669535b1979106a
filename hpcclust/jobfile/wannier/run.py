"""The files of one run of Wannier90, which share their NAME."""

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcclust.errors import InputError
from hpcclust.jobfile.hoppings import Elements
from hpcclust.jobfile.wannier.matrices import Matrices, read_matrices
from hpcclust.jobfile.wannier.shifts import shared_out
from hpcclust.jobfile.wannier.win import Projection, Win, read_centres
from hpcclust.model.cell import Bond, bond_arrays
from hpcclust.model.embedding import strongest_tree


@dataclass
class Run:
    """What the files say about the Wannier functions, in the files' order. Lengths are in Å.

    Attributes:
        name: That of the hoppings file.
        size, last_digit, vectors, centres: As in `Matrices`.
        elements: h_ab(R), after the shifts.
        atoms: The atoms' Cartesian positions.
        notes: What the user should know about how the files were read.
    """

    name: str
    size: int
    elements: Elements
    last_digit: float
    vectors: np.ndarray | None
    centres: np.ndarray | None
    win: Win = field(default_factory=Win)
    atoms: list[np.ndarray] = field(default_factory=list)
    projections: list[Projection] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_run(path: Path) -> Run:
    """NAME_hr.dat or NAME_tb.dat, with NAME_wsvec.dat, NAME.win and NAME_centres.xyz beside it."""
    file = read_matrices(path)
    run = Run(path.name, file.size, file.elements, file.last_digit, file.vectors, file.centres)
    if file.left_out:
        run.notes.append(f"{path.name} leaves out {file.left_out} elements, which are taken as 0")
    if win := _beside(path, ".win"):
        run.win = Win(win)
        if (count := run.win.text("num_wann")).isdigit() and int(count) != run.size:
            run.notes.append(f"{win.name} is left aside: its num_wann is not that of {path.name}")
            run.win = Win()
    if shifts := _beside(path, "_wsvec.dat"):
        run.elements = shared_out(file, shifts)
    # The hoppings can be solved without a geometry, so a damaged one only costs a note.
    try:
        _add_geometry(run, _beside(path, "_centres.xyz"))
    except InputError as error:
        problem = str(error).removeprefix(f"{path.parent}/")
        run.notes.append(f"some of the geometry of {path.name} is left aside: {problem}")
    if not shifts and _needs_shifts(file, run):
        run.notes.append(
            f"{path.name} has no _wsvec.dat file beside it. If Wannier90 wrote one, copy it here, "
            "or the bands differ from Wannier90's between the points of its mesh"
        )
    return run


def _beside(path: Path, ending: str) -> Path | None:
    """The file that has this ending in place of _hr.dat or _tb.dat, if there is one."""
    if not (match := re.fullmatch(r"(?is)(.*?)(_?)(?:hr|tb)(\.dat)", path.name)):
        return None
    name, joint, extension = match.groups()
    other = path.with_name(name + ending.replace("_", joint).replace(".dat", extension))
    return other if other.exists() else None


def _needs_shifts(file: Matrices, run: Run) -> bool:
    """Wannier90 uses shifts by default. They add to its weights only between different centres."""
    if run.win.says("write_ndegen_applied") and not file.has_weights:
        return False
    if (uses_shifts := run.win.says("use_ws_distance")) is not None:
        return uses_shifts
    is_spread = file.size > 1 if run.centres is None else np.ptp(run.centres, axis=0).max() > 1e-4
    return bool(is_spread and (file.has_weights or run.win.text("mp_grid")))


def _add_geometry(run: Run, xyz: Path | None) -> None:
    win = run.win
    run.vectors = win.vectors() if run.vectors is None else run.vectors
    if run.vectors is None:
        return
    atoms = win.atoms(run.vectors)
    run.atoms = [atom.position for atom in atoms]
    if len(projections := win.projections(run.vectors, atoms)) == run.size:
        run.projections = projections
    # With these keywords, Wannier90 moves the centres or the hoppings to other cells, but not both.
    is_moved = win.says("transport") or win.text("bands_plot_mode").startswith("cut")
    if xyz:
        centres, atoms = read_centres(xyz)
        if len(centres) != run.size:
            raise InputError(f"{xyz.name} has {len(centres)} centres for {run.size} functions")
        run.atoms = run.atoms or [atom.position for atom in atoms]
        if run.centres is None:
            run.centres, is_moved = centres, is_moved or bool(win.says("translate_home_cell"))
    if is_moved and run.centres is not None:
        run.centres = _near_their_hops(run.vectors, run.centres, run.elements)


def _near_their_hops(vectors: np.ndarray, centres: np.ndarray, elements: Elements) -> np.ndarray:
    """The centres, each moved to the cell in which its strongest hop is shortest."""
    R, a, b, values = bond_arrays(tuple(Bond(*place, h) for place, h in elements.items()), 3)
    centres, near = centres.copy(), np.array(list(itertools.product((0, -1, 1), repeat=3)))
    for site, hop in strongest_tree(a, b, np.abs(values), len(centres)):
        if hop is not None:
            span = R[hop] @ vectors + centres[site] - centres[a[hop]]
            moves = (np.rint(span @ np.linalg.inv(vectors)) + near) @ vectors
            centres[site] -= moves[np.linalg.norm(span - moves, axis=1).round(3).argmin()]
    return centres
