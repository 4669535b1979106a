"""The memory that a run's records and rows take on every rank, beside the task in hand."""

import math
from dataclasses import replace

from hpcclust.job import Job, Measure
from hpcclust.model.definition import Model
from hpcclust.model.superclusters import partition
from hpcclust.observables import FIELDS, OBSERVABLES, SPECTRA

# Bytes, fitted to the peak memory of long scans on the machine of docs/performance.md.
_BYTES_A_POINT, _BYTES_A_SITE = 3200, 160
# A number is held twice: in its record or row, and in a joined table or the file being written.
_BYTES_A_NUMBER = 2 * 8
# Larger superclusters are sampled, which keeps about as many levels.
_MOST_ORBITALS = 9


def result_bytes(job: Job) -> int:
    finite = [point for point in job.points if point.model.L is not None]
    sites = sum(model.sites for model in {point.model for point in finite})
    numbers = sum(_field_size(point.model, job.measure) for point in job.points)
    numbers += sum(
        _levels_size(m, job.measure)
        for m in {p.model for p in finite if p.T and p.model.interaction}
    )
    return _BYTES_A_POINT * len(job.points) + _BYTES_A_SITE * sites + _BYTES_A_NUMBER * numbers


def _field_size(model: Model, measure: Measure) -> int:
    """The numbers in one point's arrays."""
    total, lattices = 0, 1
    if model.L is None and _fields(measure):
        from hpcclust.infinite.arrays import LATTICES_HELD, array_grid

        model, lattices = replace(model, L=array_grid(model, measure.grid)), LATTICES_HELD
    for name in _fields(measure):
        size = model.Nc.cells if "cluster_q" in OBSERVABLES[name].axes else model.sites
        if OBSERVABLES[name].is_green:
            size *= 2 * model.cell.sites * len(measure.green_frequencies(0.0))
        elif name in SPECTRA:
            size *= len(measure.omega)
        total += size
    return total * lattices


def _levels_size(model: Model, measure: Measure) -> int:
    """The numbers in a model's records at T > 0. Symmetries leave a fraction of the levels."""
    size = 0.0
    for pattern in partition(model).patterns:
        columns = 2 * (4 + 3 * pattern.orbitals) if _fields(measure) else 6
        size += len(pattern.momenta) * 4 ** min(pattern.orbitals, _MOST_ORBITALS) / 4 * columns
    return math.ceil(size)


def _fields(measure: Measure) -> list[str]:
    return [name for name in measure.observables if name in FIELDS]
