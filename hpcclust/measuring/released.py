"""Reading what versions 0.1 and 0.2 measured, so that their files still save work.

They kept a sector's features in one record, under a *depth* from 0 to 4. Each depth added columns:
the doubly occupied sites, then `Numbers`, `Coherences` and `Squares`.
"""

from dataclasses import replace

import numpy as np

from hpcclust.measuring.features import Features, Squares, Sums
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.needs import Needs, counts_pairs
from hpcclust.measuring.probes import Densities, Probe
from hpcclust.measuring.rows import FEATURES
from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator, density
from hpcclust.model.one_body import hopping_matrices
from hpcclust.model.superclusters import Pattern
from hpcclust.records import Records

_DEPTHS = 5


def rows(
    known: Records, name: str, features: Features, needs: Needs, pattern: Pattern, K_index: int
) -> np.ndarray | None:
    """A sector's rows for these features, or None. `name` has {} in place of the depth."""
    records = (known.arrays.get(name.format(depth)) for depth in reversed(range(_DEPTHS)))
    table = next((record for record in records if record is not None), None)
    if table is None:
        return None
    sets = needs.numbers, needs.coherences, Squares()
    starts = np.cumsum([FEATURES + 1, *(own.width(pattern) for own in sets)]).tolist()
    held = {
        own.name: table[:, start:end]
        for own, start, end in zip(sets, starts, starts[1:], strict=False)
        if end <= table.shape[1]
    }

    def summed(operator: FermionOperator) -> np.ndarray | None:
        if (factor := counts_pairs(needs.model, operator)) and table.shape[1] > FEATURES:
            return np.asarray(factor * table[:, FEATURES])
        terms = replace(needs.model.with_terms(operator), potential=())
        if terms.interaction or needs.coherences.name not in held:
            return None
        by_spin = needs.numbers.by_spin(pattern, held[needs.numbers.name])
        g = needs.coherences.matrices(pattern, by_spin, held[needs.coherences.name])
        hops = hopping_matrices(terms, pattern, np.array([K_index]))[[0, -1], 0]
        return np.asarray(np.einsum("sij,rsisj->r", hops, g).real)

    if isinstance(features, Sums):
        columns = [summed(operator) for operator in features.channels.operators]
    else:
        columns = [held.get(features.name)] if features.width(pattern) else []
    found = [column for column in columns if column is not None]
    return np.column_stack([table[:, :FEATURES], *found]) if len(found) == len(columns) else None


def probe_name(probe: Probe, model: Model) -> str:
    """The name under which a probe is stored. Those that the releases had keep their names."""
    if isinstance(probe, Densities) and not probe.is_kubo and model.cell.sites == 1:
        for name, weights in (("spin", (0.5, -0.5)), ("charge", (1, 1))):
            if probe.channels.operators == (density((0,) * model.cell.axes, 0, weights),):
                return name
    return probe.name


def poles(known: Records, name: str, probe: Probe, unit: float) -> Fractions | None:
    """Version 0.1 kept the orbitals' poles as [pole, (position, weights)], for one eta."""
    table = known.arrays.get(name) if probe.name == "orbitals" else None
    return None if table is None else Fractions.of_poles(table[:, 0] / unit, table[:, 1:])
