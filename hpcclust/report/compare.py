"""A run's energies beside a reference's, joined on the physical parameters."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hpcclust.errors import InputError
from hpcclust.grouping import grouped
from hpcclust.job import essential
from hpcclust.jobfile.amounts import CELL_KEYS
from hpcclust.results import Results, Row
from hpcclust.rows.arrays import row_lattice
from hpcclust.rows.parameters import (
    ENERGIES,
    PHYSICAL,
    axes,
    describe,
    dimension,
    energy_scale,
    is_infinite,
    require_energies,
    torus,
    waves,
)

_ROUNDING = 1e-9
_NEAR_ZERO = 1e-6  # in units of the hopping
_ADDED = ("reference", "reference_error", "reference_converged", "error", "relative_error")
_ADDED_OF_PARTNER = {"filling": "reference_filling", "source": "reference_source"}


class _Identity(NamedTuple):
    """A physical point: what must be equal, its energy scale, and numbers in that unit."""

    kind: tuple[Any, ...]
    scale: float
    numbers: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Comparison:
    """The rows that have a partner, the names of those that don't, and what else to beware of."""

    results: Results
    unmatched: list[str]
    warnings: list[str]


def compare(run: Results, reference: Results) -> Comparison:
    """Add `reference`, error = energy - reference and relative_error = |error / reference|."""
    partners = partners_of(run, reference)
    pairs = [(row, partner) for row, partner in zip(run, partners, strict=True) if partner]
    alone = (row for row, partner in zip(run, partners, strict=True) if not partner)
    return Comparison(
        Results((_joined(row, partner) for row, partner in pairs), job=run.job),
        unmatched=_names(alone),
        warnings=_warnings(pairs, reference),
    )


def partners_of(run: Results, reference: Results) -> list[Row | None]:
    """Each run row's *partner*: the reference's row at the same physical point, or None.

    A partner on the row's own lattice is preferred to one on the infinite lattice.
    """
    require_energies(run, "run")
    require_energies(reference, "reference")
    wanted = [_identities(row, run.job) for row in run]
    offered = [_identities(row, reference.job)[0] for row in reference]
    identities = [*offered, *(identity for options in wanted for identity in options)]
    scales = _snapped({identity.scale for identity in identities}, 0.0)
    snapped = _snapped({number for identity in identities for number in identity.numbers}, 1e-12)

    def rounded(identity: _Identity) -> _Identity:
        numbers = tuple(snapped[number] for number in identity.numbers)
        return _Identity(identity.kind, scales[identity.scale], numbers)

    candidates = grouped(reference, lambda row: rounded(_identities(row, reference.job)[0]))
    keys = [
        next((key for key in map(rounded, options) if key in candidates), None)
        for options in wanted
    ]
    chosen = {key: _only(candidates[key]) for key in dict.fromkeys(keys) if key}
    if not chosen:
        raise InputError(
            f"the run and the reference have no point in common: the run begins with "
            f"{describe(run[0], PHYSICAL)}, the reference with {describe(reference[0], PHYSICAL)}"
        )
    return [chosen[key] if key else None for key in keys]


def _identities(row: Row, job: str) -> list[_Identity]:
    """What a row is a result for: its own lattice if that is finite, then the infinite one."""
    named, acting, scale = essential(row), waves(row), energy_scale(row)
    unit = scale or 1.0
    # A file's or a cell's name is the user's choice. Its checksum says what it holds.
    lattice = named.get("checksum") or named.get("lattice")
    written = ("".join(named.get(name, "").split()) for name in ("atoms", "terms"))
    kind = (lattice, dimension(row), len(acting), "time_reversal" in named, *written)
    energies = {name: row.get(name) or 0.0 for name in ENERGIES if name != "V"}
    if row.get("U_prime") is None:
        energies["U_prime"] = energies["U"] - 2 * energies["JH"]
    model = (
        *(energy / unit for energy in energies.values()),
        named.get("flux", 0.0),
        *(part for V, *rest in acting for part in (V / unit, *rest)),
    )

    def identity(given: str, *lattice: Any, twist: Sequence[float] = ()) -> _Identity:
        value = row[given] / unit if given == "mu" else row[given]
        return _Identity((*kind, given, *lattice), scale, (*model, value, *twist))

    spins = _fixed_spins(named, job)
    infinite = identity("filling" if row["given"] == "particles" else row["given"])
    if is_infinite(row):
        return [infinite]
    twist = [0.0 if named.get("boundary") == "open" else angle for angle in axes(row["twist"])]
    finite = identity(row["given"], torus(row["L"]), spins, twist=twist)
    return [finite] if spins else [finite, infinite]


def _fixed_spins(named: dict[str, Any], job: str) -> tuple[int, int] | None:
    """N↑ and N↓ if fixing them matters. Under SU(2) the lowest Sᶻ holds the ground state anyway."""
    if "up" not in named:
        return None
    has_su2 = not named.keys() & {"h", "time_reversal", "terms"} and _spins_move_alike(named, job)
    return (
        None if has_su2 and abs(named["up"] - named["down"]) < 2 else (named["up"], named["down"])
    )


def _spins_move_alike(named: dict[str, Any], job: str) -> bool:
    if "checksum" not in named or not job:
        return True
    keys: dict[str, Any] = CELL_KEYS | named
    return len(row_lattice(Row(named), job).cell(keys, False).spins) == 1


def _snapped(numbers: Iterable[float], near_zero: float) -> dict[float, float]:
    """Maps numbers that differ by rounding to one of them. Rounding to digits could part them."""
    stand_ins = {}
    first = math.nan
    for number in sorted(numbers):
        if not math.isclose(number, first, rel_tol=_ROUNDING, abs_tol=near_zero):
            first = number
        stand_ins[number] = first
    return stand_ins


def _only(candidates: Sequence[Row]) -> Row:
    """The best of several results for one point, such as V = 0 at two β, provided they agree."""
    best = min(candidates, key=lambda row: (row.get("converged") is False, _bar(row)))
    for other in candidates:
        allowed = _ROUNDING * _unit(best) + _bar(other) + _bar(best)
        if abs(other["energy"] - best["energy"]) > allowed:
            raise InputError(
                f"the reference is ambiguous: {describe(best)} and {describe(other)} are the "
                "same physical point with different energies; use a reference that has it once"
            )
    return best


def _unit(row: Row) -> float:
    return energy_scale(row) or abs(row["energy"])


def _bar(row: Row) -> float:
    return row.get("energy_error") or 0.0


def _joined(row: Row, partner: Row) -> dict[str, Any]:
    joined = {
        name: value
        for name, value in row.items()
        if name not in (*_ADDED, *_ADDED_OF_PARTNER.values())
    }
    joined["reference"] = partner["energy"]
    if "energy_error" in partner:
        joined["reference_error"] = partner["energy_error"]
    if "converged" in partner:
        joined["reference_converged"] = partner["converged"]
    joined |= {added: partner[name] for name, added in _ADDED_OF_PARTNER.items() if name in partner}
    joined["error"] = row["energy"] - partner["energy"]
    is_nonzero = abs(partner["energy"]) > max(_NEAR_ZERO * _unit(row), 2 * _bar(partner))
    joined["relative_error"] = abs(joined["error"] / partner["energy"]) if is_nonzero else None
    return joined


def _warnings(pairs: Sequence[tuple[Row, Row]], reference: Results) -> list[str]:
    used = [partner for _, partner in pairs]
    unconverged = _names(row for row in used if row.get("converged") is False)
    warnings = [f"the reference did not converge at {name}" for name in unconverged]
    ends = {tuple(row.get("boundary") == "open" for row in pair) for pair in pairs}
    for run_is_open, reference_is_open in ends:
        if run_is_open != reference_is_open:
            role = "run" if run_is_open else "reference"
            warnings.append(f"the {role} has open ends, whose energy is part of the error")
    taken = set(map(id, used))
    # Published rows, which have a source, are expected to go unused.
    if unused := _names(row for row in reference if id(row) not in taken and "source" not in row):
        more = f"; and {len(unused) - 3} more" if len(unused) > 3 else ""
        warnings.append(f"unused in the reference: {'; '.join(unused[:3])}{more}")
    return warnings


def _names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(describe(row, PHYSICAL) for row in rows))
