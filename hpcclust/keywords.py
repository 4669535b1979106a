"""The keys that each command takes, with their types and meanings.

Editors, `help()`, `--help` and the manual all show these. How a value is read is in jobfile/.
"""

import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from os import PathLike
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_type_hints

from hpcclust.terms import FURTHER_TERMS, TERMS

# A number, or text such as "1/3", "pi/2" or "8x8". A list or a range of them scans.
Number = float | Fraction | str
Scan = Number | Iterable[Any] | Mapping[str, Any]
File = str | PathLike[str]
Function = TypeVar("Function", bound=Callable[..., Any])


class _Chain(TypedDict, total=False):
    L: Annotated[
        Scan,
        'size of the lattice in cells: 48 for a ring, "8x8" for a box, "(4,4)x(4,-4)" for a '
        'tilted one, or "inf"',
    ]
    U: Annotated[Scan, "on-site interaction, of either sign"]
    t: Annotated[Scan, "hopping between first neighbours (default: 1)"]
    twist: Annotated[
        Scan,
        "phase that a particle gains on going round the lattice, in radians, one for each axis "
        "(default: 0)",
    ]


class _AnyChain(_Chain, total=False):
    t2: Annotated[Scan, "hopping between second neighbours (default: 0)"]
    V: Annotated[Scan, "strength of the potential V cos(2 pi beta r + phi) (default: 0)"]
    beta: Annotated[
        Scan,
        'wave number of the potential, such as "1/3" for a period of 3 sites, or "1/2x1/2". It is'
        " not 1/T",
    ]
    phi: Annotated[Scan, "phase of the potential, in radians (default: 0)"]
    extra_waves: Annotated[
        Sequence[Mapping[str, Scan]],
        "further waves of the potential: a list of tables, each with V, beta and phi",
    ]
    boundary: Annotated[
        Literal["periodic", "open", "infinite"],
        "periodic (default), or open if Nc = L. For dmrg the default is infinite",
    ]


class _AnyLattice(_AnyChain, total=False):
    lattice: Annotated[
        Scan,
        "chain, square, cubic, triangular, honeycomb or kagome (default: one of the first three, "
        "by the axes of L)",
    ]
    cell: Annotated[
        Mapping[str, Any], "a lattice of your own: a table with its vectors, sites and bonds"
    ]
    hoppings: Annotated[
        File | Mapping[str, File] | Sequence[File | Mapping[str, File]],
        "a Wannier90 file, NAME_hr.dat or NAME_tb.dat, or a table of two for up and down. It takes "
        "the place of lattice, t and t2",
    ]
    spinors: Annotated[
        Literal["interleaved", "blocks"] | bool,
        "interleaved or blocks, if the hoppings include spin, or false (default: as NAME.win says)",
    ]
    symmetrize: Annotated[
        bool | Number,
        "restore the symmetries that a file's hoppings have within their rounding (default: true),"
        " or within this energy",
    ]
    time_reversal: Annotated[
        Scan, "if true, the down spin gets the complex conjugate of every hopping (default: false)"
    ]
    terms: Annotated[
        str, 'more terms of H, added once for each cell, such as "0.3 Sz[0,0] Sz[1,1]"'
    ]
    atoms: Annotated[
        Sequence[Any],
        "the sites of a cell that are orbitals of one atom, such as [[0, 1, 2]]. Other sites then "
        "have no U",
    ]
    h: Annotated[Scan, "Zeeman field, which adds -h Sz to the Hamiltonian (default: 0)"]


class _Clusters(TypedDict, total=False):
    Nc: Annotated[
        Scan,
        'size of a cluster: a number of cells, a shape written as L is, or "upto10" for all useful '
        "ones up to that size (default: L, which is exact)",
    ]
    step: Annotated[
        Scan,
        "spacing of the momenta in a cluster: a number of indices, or a fraction of the zone such"
        ' as "1/4" (default: L/Nc)',
    ]
    contains: Annotated[
        str | Sequence[Any],
        'momenta that a cluster must have: special points such as "K", or fractions as for beta',
    ]


class _Particles(TypedDict, total=False):
    filling: Annotated[Scan, "particles per site, from 0 to 2 (default: 1, half filling)"]
    particles: Annotated[Scan, "exact number of particles, in place of filling"]
    up: Annotated[int, "exact number of up spins"]
    down: Annotated[int, "exact number of down spins"]


class _AnyEnsemble(_Particles, total=False):
    mu: Annotated[Scan, "chemical potential, in place of filling"]


class _Measure(TypedDict, total=False):
    T: Annotated[Scan, "temperature, as an energy (default: 0)"]
    observables: Annotated[str | Sequence[str], "names of what to measure beside the energy"]
    operators: Annotated[
        Mapping[str, str],
        'operators of your own to measure, each a column, such as { spins = "Sz[0,0] Sz[1,0]" }',
    ]
    distances: Annotated[
        Sequence[Any],
        "cells at which correlations are taken, such as [[1, 0], [1, 1]] (default: 0 and the "
        "nearest four kinds)",
    ]
    pairing: Annotated[
        str | Sequence[Mapping[str, Any]],
        'form of a pair: "s" (default), "extended_s", "d", or your own',
    ]
    zones: Annotated[int, "Brillouin zones along each axis that scattering covers (default: 2)"]
    omega: Annotated[Scan, "frequencies of a spectrum, measured from mu: a list or a range"]
    eta: Annotated[Number, "half-width of the Lorentzian on each pole of a spectrum (default: 0.1)"]
    matsubara: Annotated[
        Scan, "Matsubara frequencies of green_function and self_energy: how many, or a list of them"
    ]
    grid: Annotated[
        int | str | tuple[int, ...],
        "at L = inf, the number of momenta along each axis of an array observable",
    ]
    accuracy: Annotated[
        Number, "at L = inf, the goal for energy_error, the error of the integral over twists"
    ]
    samples: Annotated[int, "random vectors for each block that is sampled at T > 0 (default: 16)"]


class _Memory(TypedDict, total=False):
    memory: Annotated[
        str | int, 'memory limit of one rank, such as "16GiB" (default: its share of the node)'
    ]


class _Solver(_Memory, total=False):
    backend: Annotated[
        Literal["auto", "slepc", "scipy"],
        "library of Krylov solvers: slepc, or scipy for ARPACK (default: auto, which takes slepc "
        "if it is installed)",
    ]
    eigensolver: Annotated[
        Literal["auto", "krylov-schur"],
        "krylov-schur has SLEPc do the whole solve (default: auto, the fastest way)",
    ]
    basis: Annotated[
        Literal["auto", "momentum", "site"],
        "basis in which a cluster is solved: momentum or site (default: auto, the cheaper one)",
    ]
    matrix: Annotated[
        Literal["auto", "assembled", "shell"],
        "assembled stores the sparse matrix, and shell applies it without storing it (default: "
        "auto)",
    ]
    symmetries: Annotated[
        bool, "false turns off every shortcut, as a slow cross-check (default: true)"
    ]
    tolerance: Annotated[
        Number,
        "largest error of the eigensolver in an energy per site, relative to t (default: 1e-10)",
    ]
    seed: Annotated[int, "seed of the random vectors (default: 0)"]


class _Blocks(TypedDict, total=False):
    momentum: Annotated[
        int | str | tuple[int, ...],
        'index of the one total momentum to solve, such as 3 or "2x0" (default: all of them)',
    ]
    count: Annotated[
        int | Literal["all"], 'number of levels for each total momentum, or "all" (default: 1)'
    ]


class _Ramp(TypedDict, total=False):
    chi: Annotated[
        int | Sequence[int],
        "rising bond dimensions that one DMRG run goes through (default: [64, 128, 256])",
    ]


class LatticeKeys(_AnyLattice, _Clusters): ...


class StateKeys(LatticeKeys, _Particles, _Solver): ...


class RunKeys(LatticeKeys, _AnyEnsemble, _Measure, _Solver): ...


class LevelsKeys(_AnyLattice, _Particles, _Blocks, _Solver): ...


class BetheKeys(_Chain, _AnyEnsemble): ...


class DmrgKeys(_AnyChain, _AnyEnsemble, _Ramp, _Memory): ...


class AllKeys(RunKeys, _Blocks, _Ramp): ...


COMMAND_KEYS: dict[str, type] = {
    "run": RunKeys,
    "levels": LevelsKeys,
    "bethe": BetheKeys,
    "dmrg": DmrgKeys,
    "clusters": LatticeKeys,
    "plan": AllKeys,
    "submit": RunKeys,
}


def meanings(keys: type) -> dict[str, str]:
    """Each key of one of the classes above, with its line of help."""
    hints = get_type_hints(keys, include_extras=True)
    lines: dict[str, str] = {}
    for name, hint in hints.items():
        if name == "terms":  # where any term is welcome, so are those that have a key
            lines |= {key: TERMS[key].help for key in FURTHER_TERMS}
        lines[name] = hint.__metadata__[0]
    return lines


def key_lines(keys: type, start: str, hanging: int) -> str:
    """The keys' help, wrapped. Each entry begins with `start`, in which {key} is filled in."""
    return "\n".join(
        textwrap.fill(
            text, 96, initial_indent=start.format(key=key), subsequent_indent=" " * hanging
        )
        for key, text in meanings(keys).items()
    )


def takes(keys: type) -> Callable[[Function], Function]:
    """Spell a function's **keys out in its signature and docstring, where `help()` looks."""

    def spelled_out(function: Function) -> Function:
        signature = inspect.signature(function)
        *own, _ = (p.replace(annotation=p.empty) for p in signature.parameters.values())
        more = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
            for name in meanings(keys)
        ]
        function.__signature__ = signature.replace(parameters=[*own, *more])  # type: ignore[attr-defined]
        lines = key_lines(keys, "    {key}: ", hanging=8)
        function.__doc__ = f"{inspect.getdoc(function) or ''}\n\nKeyword Args:\n{lines}"
        return function

    return spelled_out
