"""Reading what versions 0.1 and 0.2 measured, so that their files still save work.

They kept a sector's features in one record, under a *depth* from 0 to 4. Each depth added columns:
the doubly occupied sites, then `Numbers`, `Coherences` and `Squares`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcclust.measuring.features import Features, Squares, Sums, Waves
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.needs import Needs, counts_pairs
from hpcclust.measuring.probes import Densities, Probe
from hpcclust.measuring.rows import FEATURES, WEIGHT
from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator, density, hermitian_parts
from hpcclust.model.one_body import hopping_matrices
from hpcclust.model.superclusters import Pattern
from hpcclust.records import Records

_DEPTHS = 5


class Place(NamedTuple):
    """The supercluster of a record, and the sectors that it covers."""

    pattern: Pattern
    K_index: int
    sectors: list[Charges]


def rows(
    known: Records, name: str, features: Features, needs: Needs, place: Place
) -> np.ndarray | None:
    """A sector's rows for these features, or None. `name` has {} in place of the depth."""
    records = (known.arrays.get(name.format(depth)) for depth in reversed(range(_DEPTHS)))
    table = next((record for record in records if record is not None), None)
    if table is None:
        return None
    record, pattern = _Record(table, needs, place), place.pattern
    if isinstance(features, Sums):
        columns = [record.summed(operator) for operator in features.channels.operators]
    elif isinstance(features, Waves):
        columns = [record.waves(features)]
    else:
        columns = [record.held.get(features.name)] if features.width(pattern) else []
    found = [column for column in columns if column is not None]
    return np.column_stack([table[:, :FEATURES], *found]) if len(found) == len(columns) else None


class _Record:
    """One old record. Each method gives a row for each of its rows, or None if it can't."""

    def __init__(self, table: np.ndarray, needs: Needs, place: Place) -> None:
        self._table, self._needs, self._place = table, needs, place
        sets = needs.numbers, needs.coherences, Squares()
        starts = np.cumsum([FEATURES + 1, *(own.width(place.pattern) for own in sets)]).tolist()
        self.held = {
            own.name: table[:, start:end]
            for own, start, end in zip(sets, starts, starts[1:], strict=False)
            if end <= table.shape[1]
        }

    def summed(self, operator: FermionOperator) -> np.ndarray | None:
        """⟨Σ_r O_r⟩ of a Hermitian operator."""
        table, needs, (pattern, K_index, sectors) = self._table, self._needs, self._place
        if (factor := counts_pairs(needs.model, operator)) and table.shape[1] > FEATURES:
            return np.asarray(factor * table[:, FEATURES])
        terms = replace(needs.model.with_terms(operator), potential=())
        if terms.interaction:
            return None
        hops = hopping_matrices(terms, pattern, np.array([K_index]))[[0, -1], 0]
        if len(sectors) == 1 and np.array_equal(hops, hops[:, :1, :1] * np.eye(pattern.orbitals)):
            (up, down), charges = hops[:, 0, 0].real, sectors[0]
            value = (up + down) / 2 * charges.particles + (up - down) * charges.spin
            return np.asarray(value * table[:, WEIGHT])
        if needs.coherences.name not in self.held:
            return None
        by_spin = needs.numbers.by_spin(pattern, self.held[needs.numbers.name])
        g = needs.coherences.matrices(pattern, by_spin, self.held[needs.coherences.name])
        return np.asarray(np.einsum("sij,rsisj->r", hops, g).real)

    def waves(self, features: Waves) -> np.ndarray | None:
        """Where momentum is conserved, ⟨O(q)⟩ is 0 at any other q than 0."""
        pattern, operators = self._place.pattern, features.channels.operators
        if pattern.conserved.order < pattern.slots:
            return None
        waves = np.zeros((len(self._table), 2, len(operators), features.labels))
        for number, operator in enumerate(operators):
            if not features.polarised:
                operator = 0.5 * (operator + operator.spin_flipped())
            for plane, part in enumerate(hermitian_parts(operator)):
                if (mean := self.summed(part) if part else 0.0) is None:
                    return None
                waves[:, plane, number, 0] = mean
        return waves.reshape(len(waves), -1)


def probe_name(probe: Probe, model: Model) -> str | None:
    """The name that the releases had for this probe, if any. They summed over a cell's sites."""
    if isinstance(probe, Densities) and not probe.is_kubo:
        origin, sites = (0,) * model.cell.axes, model.cell.sites
        for name, weights in (("spin", (0.5, -0.5)), ("charge", (1, 1))):
            on_each = tuple(density(origin, a, weights) for a in range(sites))
            if probe.channels.operators == on_each and (probe.only_sum or sites == 1):
                return name
    return None


def by_channel(summed: Fractions, sites: int) -> Fractions:
    """A released spectrum, with an equal share of it for each site."""
    return Fractions(summed.steps, np.tile(summed.weights, sites) / sites)


def poles(known: Records, name: str, probe: Probe, unit: float) -> Fractions | None:
    """Version 0.1 kept the orbitals' poles as [pole, (position, weights)], for one eta."""
    table = known.arrays.get(name) if probe.name == "orbitals" else None
    return None if table is None else Fractions.of_poles(table[:, 0] / unit, table[:, 1:])
