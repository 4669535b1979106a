"""What each command does with each key: it uses it, leaves it aside, or refuses it by name."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import Measure
from hpcclust.jobfile.keys import GROUPS, KEYS, Settings, table_of
from hpcclust.jobfile.supercells import is_infinite
from hpcclust.observables import OBSERVABLES
from hpcclust.terms import FURTHER_TERMS

COMMANDS = ("run", "levels", "bethe", "dmrg")
REFERENCES = ("bethe", "dmrg")

# One job file serves every command, so each leaves aside what stands in the others' own tables.
OTHERS_TABLES = {
    "run": ("levels", "dmrg"),
    "levels": ("clusters", "ensemble", "measure", "dmrg"),
    "bethe": ("clusters", "measure", "levels", "dmrg"),
    "dmrg": ("clusters", "measure", "levels"),
}


@dataclass(frozen=True, slots=True)
class Refused:
    """A key that the command can't honour, unless its value is one of the `neutral` ones.

    `pointer` ends the error message, and says what to use instead.
    """

    pointer: str
    neutral: tuple[Any, ...] = ()


USED, ASIDE = "used", "aside"
_RUN = "`hpcclust run` solves this model"
_CHAIN = Refused(f"it solves the Hubbard chain only. {_RUN}", ("chain",))
_OWN_CELL = Refused(_CHAIN.pointer)
_ZERO = Refused(_RUN, (0,))
_FALSE = Refused(_RUN, (False,))
_DMRG = Refused("`hpcclust dmrg` solves this model", (0,))
_COLD = Refused("`hpcclust run` takes T > 0", (0,))
_SECTOR = Refused("it lists one sector, so give up and down, or particles")
_ENERGY = Refused("it gives energies only. `hpcclust run` measures observables")
_BLOCK = Refused("`hpcclust levels` lists the levels of one momentum")
_LOWEST = Refused("`hpcclust levels` lists excited levels", (1,))
_BULK = Refused("`hpcclust dmrg` solves open chains", ("infinite", "periodic"))

# fmt: off
_TABLE: dict[str, tuple[str | Refused, ...]] = {
    #                                     run      levels   bethe      dmrg
    "L t twist U beta phi memory":       (USED,    USED,    USED,      USED),
    "filling particles up down":         (USED,    USED,    USED,      USED),
    "t2 V extra_waves":                  (USED,    USED,    _DMRG,     USED),
    "lattice":                           (USED,    USED,    _CHAIN,    _CHAIN),
    "cell hoppings spinors symmetrize":  (USED,    USED,    _OWN_CELL, _OWN_CELL),
    " ".join((*FURTHER_TERMS, "h")):     (USED,    USED,    _ZERO,     _ZERO),
    "terms atoms":                       (USED,    USED,    _OWN_CELL, _OWN_CELL),
    "time_reversal":                     (USED,    USED,    _FALSE,    _FALSE),
    "boundary":                          (USED,    USED,    _BULK,     USED),
    "Nc":                                (USED,    USED,    ASIDE,     ASIDE),
    "step omega eta matsubara samples":  (USED,    ASIDE,   ASIDE,     ASIDE),
    "grid accuracy zones contains":      (USED,    ASIDE,   ASIDE,     ASIDE),
    "mu":                                (USED,    _SECTOR, USED,      USED),
    "T":                                 (USED,    _COLD,   _COLD,     _COLD),
    "distances pairing":                 (USED,    ASIDE,   ASIDE,     ASIDE),
    "observables operators":             (USED,    _ENERGY, _ENERGY,   _ENERGY),
    "backend basis matrix symmetries":   (USED,    USED,    ASIDE,     ASIDE),
    "eigensolver tolerance seed":        (USED,    USED,    ASIDE,     ASIDE),
    "momentum":                          (_BLOCK,  USED,    _BLOCK,    _BLOCK),
    "count":                             (_LOWEST, USED,    _LOWEST,   _LOWEST),
    "chi":                               (ASIDE,   ASIDE,   ASIDE,     USED),
}
# fmt: on
USES = {
    key: dict(zip(COMMANDS, uses, strict=True))
    for keys, uses in _TABLE.items()
    for key in keys.split()
}


def others_keys(tables: Mapping[str, str], command: str) -> set[str]:
    """The keys that stand in their usual table, where that table belongs to another command."""
    return {
        key
        for key, table in tables.items()
        if key in KEYS and table == KEYS[key].table and table in OTHERS_TABLES[command]
    }


def left_aside(settings: Settings, command: str, others: Collection[str]) -> list[str]:
    """The keys that the command doesn't use. Raises for one that would change the question."""
    given = set(settings).union(*settings["clusters"])
    aside = []
    for key in (key for key in (*KEYS, "extra_waves") if key in given):
        use = USES[key][command]
        if key in others or use == ASIDE:
            aside.append(key)
        elif isinstance(use, Refused):
            _refuse_unless_neutral(command, key, _values(key, settings[key]), use)
    return aside


def without(settings: Settings, keys: Collection[str], command: str) -> Settings:
    """The settings less `keys`. `bethe` and `dmrg` keep Nc, which tells if L = inf is a chain."""
    dropped = [key for key in GROUPS["clusters"] if key in keys and command not in REFERENCES]
    clusters = ({k: v for k, v in c.items() if k not in dropped} for c in settings["clusters"])
    kept = {key: value for key, value in settings.items() if key not in keys}
    return kept | {"clusters": tuple(clusters)}


def idle_keys(settings: Settings, command: str) -> Iterator[str]:
    """Notes on keys that the command uses, but that the rest of this job makes pointless."""
    sizes, boundary = settings.get("L", ()), settings.get("boundary", "infinite")
    is_bulk = command == "bethe" or (command == "dmrg" and boundary == "infinite")
    if is_bulk and not all(map(is_infinite, sizes)):
        hint = ' (boundary = "periodic" or "open" solves a finite one)' if command == "dmrg" else ""
        yield f"{command} solves the infinite chain, whatever L is{hint}"
    elif is_bulk and boundary == "periodic":
        yield f"{command} leaves aside boundary: it solves the infinite chain"
    if any(map(any, settings.get("twist", ()))):
        if is_bulk or any(map(is_infinite, sizes)):
            yield "twist changes nothing on the infinite lattice"
        elif boundary == "open":
            yield "twist changes nothing with open ends"
    measure = Measure(**table_of(settings, "measure"))
    is_read = {"omega": measure.real_spectra, "eta": measure.is_broadened}
    if spectral := [key for key, is_used in is_read.items() if key in settings and not is_used]:
        kind = " at real frequencies" if measure.imaginary_spectra else ""
        yield f"{command} leaves aside {' and '.join(spectral)}: no observable is a spectrum{kind}"
    for key, axis in (("distances", "distance"), ("zones", "Q")):
        if key in settings and not measure.with_axis(axis):
            yield f"{command} leaves aside {key}, which no observable here takes"
    if "pairing" in settings and not any(name.startswith("pair_") for name in measure.observables):
        yield f"{command} leaves aside pairing, which only pair_correlation and pair_vertex take"
    if measure.matsubara and not measure.imaginary_spectra:
        yield f"{command} leaves aside matsubara, which only green_function and self_energy take"
    if command == "run" and not any(map(is_infinite, sizes)):
        if idle := [key for key in ("accuracy", "grid") if key in settings]:
            yield f"run leaves aside {' and '.join(idle)}, which only L = inf needs"
    elif "grid" in settings and not any(OBSERVABLES[name].on_grid for name in measure.observables):
        yield f"{command} leaves aside grid: no observable is an array over the lattice"
    if "samples" in settings and not any(settings.get("T", ())):
        yield f"{command} leaves aside samples, which only T > 0 needs"
    if not any(settings.get("V", ())):
        if any(map(any, settings.get("beta", ()))):
            yield "beta is the wave number of the potential V, which is 0. The temperature is T"
        if any(settings.get("phi", ())):
            yield "phi is the phase of the potential V, which is 0"
    elif any(any(beta) and not any(part % 1 for part in beta) for beta in settings["beta"]):
        yield "a whole beta makes the potential V the same in every cell. The temperature is T"


def default_width(settings: Settings, units: Collection[float]) -> Iterator[str]:
    """A note if a spectrum takes the default eta, which suits only a hopping of about 1."""
    is_spectrum = Measure(**table_of(settings, "measure")).is_broadened
    if is_spectrum and "eta" not in settings and not 1 / 4 <= min(units) <= max(units) <= 16:
        yield f"eta is {Measure().eta} by default, in any unit of energy: give one that suits t"


def _values(key: str, value: Any) -> Collection[Any]:
    if key == "extra_waves":
        return [V for wave in value for V in wave["V"]]
    return value if key == "observables" or KEYS[key].scans else [value]


def _refuse_unless_neutral(command: str, key: str, values: Collection[Any], use: Refused) -> None:
    changing = [value for value in values if value not in use.neutral]
    if not changing:
        return
    if not use.neutral:
        raise InputError(f"{command} doesn't take {key}: {use.pointer}")
    name = "extra_waves with V" if key == "extra_waves" else key
    needed, found = _spelled(use.neutral[0]), _spelled(changing[0])
    raise InputError(f"{command} needs {name} = {needed}, not {found}: {use.pointer}")


def _spelled(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower().replace("none", "all")
