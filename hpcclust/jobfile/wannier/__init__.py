"""The files that Wannier90 writes for one material, read together."""

import re
from dataclasses import dataclass
from pathlib import Path

from hpcclust.jobfile.wannier.matrices import Elements, Matrices, read_matrices
from hpcclust.jobfile.wannier.shifts import shared_out
from hpcclust.jobfile.wannier.win import Win


@dataclass(frozen=True)
class Material:
    size: int
    elements: Elements
    last_digit: float
    notes: tuple[str, ...]


def read_material(path: Path) -> Material:
    """NAME_hr.dat or NAME_tb.dat, with what the files of that NAME beside it add."""
    matrices, win = read_matrices(path), Win(_beside(path, ".win"))
    elements, notes = matrices.elements, []
    if matrices.left_out:
        notes.append(f"{path.name} leaves out {matrices.left_out} elements, which are taken as 0")
    if shifts := _beside(path, "_wsvec.dat"):
        elements = shared_out(matrices, shifts)
    elif _needs_shifts(matrices, win):
        notes.append(
            f"{path.name} has no _wsvec.dat file beside it. If Wannier90 wrote one, copy it here, "
            "or the bands differ from Wannier90's between the points of its mesh"
        )
    if win.says("spinors"):
        notes.append(
            f"{win.name} says spinors = true, but each function of {path.name} is taken as an "
            "orbital with two spins, so spin is counted twice"
        )
    return Material(matrices.size, elements, matrices.last_digit, tuple(notes))


def _beside(path: Path, ending: str) -> Path | None:
    """The file that has this ending in place of _hr.dat or _tb.dat, if there is one."""
    if not (match := re.fullmatch(r"(?is)(.*?)(_?)(?:hr|tb)(\.dat)", path.name)):
        return None
    name, joint, extension = match.groups()
    other = path.with_name(name + ending.replace("_", joint).replace(".dat", extension))
    return other if other.exists() else None


def _needs_shifts(matrices: Matrices, win: Win) -> bool:
    """Wannier90 uses shifts by default. They add to its weights only between different centres."""
    if win.says("write_ndegen_applied") and not matrices.has_weights:
        return False
    by_default = matrices.size > 1 and (matrices.has_weights or bool(win.text("mp_grid")))
    return by_default if win.says("use_ws_distance") is None else bool(win.says("use_ws_distance"))
