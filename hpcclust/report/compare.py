"""A run's energies beside a reference's, joined on the physical parameters."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from hpcclust.errors import InputError
from hpcclust.report.parameters import (
    PHYSICAL,
    axes,
    describe,
    dimension,
    grouped,
    is_infinite,
    require_energies,
    waves,
)
from hpcclust.results import Results, Row

Numbers = tuple[float, ...]
Identity = tuple[str, Numbers]

_ROUNDING = 1e-9
_NEAR_ZERO = 1e-6  # in units of the hopping
_ADDED = ("reference", "reference_error", "reference_converged", "error", "relative_error")


@dataclass(frozen=True, slots=True)
class Comparison:
    """The rows that have a partner, the names of those that don't, and what else to beware of."""

    results: Results
    unmatched: list[str]
    warnings: list[str]


def compare(run: Results, reference: Results) -> Comparison:
    """Add `reference`, error = energy - reference and relative_error = |error / reference|."""
    require_energies(run, "run")
    require_energies(reference, "reference")
    partners = _partners(run, reference)
    pairs = [(row, partner) for row, partner in zip(run, partners, strict=True) if partner]
    if not pairs:
        raise InputError(
            f"the run and the reference have no point in common: the run begins with "
            f"{describe(run[0], PHYSICAL)}, the reference with {describe(reference[0], PHYSICAL)}"
        )
    alone = (row for row, partner in zip(run, partners, strict=True) if not partner)
    return Comparison(
        Results(_joined(row, partner) for row, partner in pairs),
        unmatched=_names(alone),
        warnings=_warnings([partner for _, partner in pairs], reference),
    )


def _partners(run: Results, reference: Results) -> list[Row | None]:
    """Each row's partner on its own lattice, or failing that on the infinite one."""
    wanted = [_identities(row) for row in run]
    offered = [_identities(row)[0] for row in reference]
    identities = [*offered, *(identity for options in wanted for identity in options)]
    snapped = _snapped({number for _, numbers in identities for number in numbers})

    def rounded(identity: Identity) -> Identity:
        return identity[0], tuple(snapped[number] for number in identity[1])

    candidates = grouped(reference, lambda row: rounded(_identities(row)[0]))
    keys = [
        next((key for key in map(rounded, options) if key in candidates), None)
        for options in wanted
    ]
    chosen = {key: _only(candidates[key]) for key in dict.fromkeys(keys) if key}
    return [chosen[key] if key else None for key in keys]


def _identities(row: Row) -> list[Identity]:
    """What a row is a result for: its own lattice if that is finite, then the infinite one."""
    acting = waves(row)
    kind = f"{dimension(row)} axes, {len(acting)} waves, "
    model = (row["t"], row["t2"], row["U"], row["T"], *(part for wave in acting for part in wave))
    given = row["given"]
    in_bulk = "filling" if given == "particles" else given
    infinite = (kind + in_bulk, (*model, row[in_bulk]))
    if is_infinite(row):
        return [infinite]
    return [(kind + given, (*model, row[given], *axes(row["L"]), *axes(row["twist"]))), infinite]


def _snapped(numbers: Iterable[float]) -> dict[float, float]:
    """One stand-in for numbers that differ by rounding; a fixed count of digits could part them."""
    stand_ins = {}
    first = math.nan
    for number in sorted(numbers):
        if not math.isclose(number, first, rel_tol=_ROUNDING, abs_tol=1e-12):
            first = number
        stand_ins[number] = first
    return stand_ins


def _only(candidates: Sequence[Row]) -> Row:
    """The best of several results for one point, such as V = 0 at two β, provided they agree."""
    best = min(candidates, key=lambda row: (row.get("converged") is False, _bar(row)))
    for other in candidates:
        if abs(other["energy"] - best["energy"]) > _ROUNDING + _bar(other) + _bar(best):
            raise InputError(
                f"the reference is ambiguous: {describe(best)} and {describe(other)} are the "
                "same physical point with different energies; use a reference that has it once"
            )
    return best


def _bar(row: Row) -> float:
    return row.get("energy_error") or 0.0


def _joined(row: Row, partner: Row) -> dict[str, Any]:
    joined = {name: value for name, value in row.items() if name not in _ADDED}
    joined["reference"] = partner["energy"]
    if "energy_error" in partner:
        joined["reference_error"] = partner["energy_error"]
    if "converged" in partner:
        joined["reference_converged"] = partner["converged"]
    joined["error"] = row["energy"] - partner["energy"]
    hopping = max(abs(row["t"]), abs(row["t2"])) or 1.0
    is_nonzero = abs(partner["energy"]) > max(_NEAR_ZERO * hopping, 2 * _bar(partner))
    joined["relative_error"] = abs(joined["error"] / partner["energy"]) if is_nonzero else None
    return joined


def _warnings(used: Sequence[Row], reference: Results) -> list[str]:
    unconverged = _names(row for row in used if row.get("converged") is False)
    warnings = [f"the reference did not converge at {name}" for name in unconverged]
    if any(row.get("boundary") == "open" for row in used):
        warnings.append("the reference has open ends, whose energy is part of the error")
    taken = set(map(id, used))
    if unused := _names(row for row in reference if id(row) not in taken):
        more = f"; and {len(unused) - 3} more" if len(unused) > 3 else ""
        warnings.append(f"unused in the reference: {'; '.join(unused[:3])}{more}")
    return warnings


def _names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(describe(row, PHYSICAL) for row in rows))
