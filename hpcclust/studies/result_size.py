"""The memory that a run's records and rows take on every rank, beside the task in hand.

It is worked out from the job alone, with no table of the lattice's size. So a job that can't fit is
refused at once, before its millions of tasks are listed.
"""

import math
from collections import Counter
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import Job, Measure
from hpcclust.machine import planned_memory, rank_share
from hpcclust.model.definition import Model
from hpcclust.model.superclusters import partition
from hpcclust.observables import OBSERVABLES
from hpcclust.observables.definition import Operands
from hpcclust.observables.energies import from_energies
from hpcclust.parallel import Comm
from hpcclust.scan.collective import together
from hpcclust.scan.schedule import room_for_tasks

# Bytes, fitted to the peak memory of long scans on the machine of docs/performance.md. A sector's
# are those of the task and the record that measure it.
_BYTES_A_POINT, _BYTES_A_SITE, _BYTES_A_SECTOR = 3200, 160, 300
# A number is held twice: in its record or row, and in a joined table or the file being written.
_BYTES_A_NUMBER = 2 * 8
# Larger superclusters are sampled, which keeps about as many levels.
_MOST_ORBITALS = 9
# An integral over twists keeps a point's row on each of about this many grids.
_GRIDS_HELD = 12
# With fewer bytes of results than this, listing a job's tasks takes only seconds.
_QUICK_TO_PLAN = 2**28


def check_room(job: Job, comm: Comm) -> None:
    """Collective: raise InputError if the job's records and rows alone would fill a rank."""
    memory = job.solver.memory or rank_share(comm)[0]
    together(comm, lambda: room_for_tasks(result_bytes(job), memory))


def hopeless_plan(job: Job, ranks: int) -> dict[str, Any] | None:
    """A short report for `plan`, if a job is too large both to fit and to list its tasks."""
    needed, limit = result_bytes(job), job.solver.memory or planned_memory(max(1, ranks))
    try:
        if needed > _QUICK_TO_PLAN:
            room_for_tasks(needed, limit)
    except InputError as error:
        sizes = {"ranks": ranks, "memory": needed, "memory_limit": limit}
        return sizes | {"fits": False, "problem": str(error)}
    return None


def result_bytes(job: Job) -> int:
    measure = job.measure
    finite = [point for point in job.points if point.model.L is not None]
    solved = {(point.model, point.T > 0) for point in finite if point.model.interaction}
    alike = Counter((point.model, point.operands) for point in job.points)
    numbers = sum(count * _row_size(*kind, measure) for kind, count in alike.items())
    return (
        _BYTES_A_POINT * len(job.points)
        + _BYTES_A_SITE * sum(model.sites for model in {point.model for point in finite})
        + _BYTES_A_NUMBER * numbers
        + sum(_record_bytes(model, measure, is_thermal) for model, is_thermal in solved)
    )


def _row_size(model: Model, operands: Operands, measure: Measure) -> int:
    """The numbers that one point's arrays take."""
    total = 0
    for name in measure.observables:
        observable, cells, held = OBSERVABLES[name], model.L.cells if model.L else 0, 1
        if not observable.axes:
            continue
        if model.L is None and observable.on_grid:
            from hpcclust.infinite.arrays import LATTICES_HELD, array_grid

            cells, held = array_grid(model, measure.grid).cells, LATTICES_HELD
        elif model.L is None:
            held = _GRIDS_HELD
        frequencies = measure.green_frequencies(0.0) if observable.is_green else measure.omega
        lengths = dict.fromkeys(("k", "q", "r"), cells) | {
            "cluster_q": model.Nc.cells,
            "Q": model.Nc.cells * measure.zones**model.cell.axes,
            "omega": len(frequencies),
            "distance": len(operands.distances),
            "site": model.cell.sites,
            "direction": model.cell.axes,
            "atom": len(operands.atoms),
        }
        size = math.prod(lengths[axis] for axis in observable.axes)
        if observable.on_grid and {"cluster_q", "Q"}.isdisjoint(observable.axes):
            # It is put together from a value for each site, even if it is a sum over them.
            each = lengths["omega"] if "omega" in observable.axes else 1
            size = max(size, cells * model.cell.sites * each)
        columns = observable.columns(name, [own for own, _ in measure.operators])
        total += size * len(columns) * held * (2 if observable.is_green else 1)
    return total


def _record_bytes(model: Model, measure: Measure, is_thermal: bool) -> int:
    """The records of a model's measured sectors. Symmetries leave a fraction of their levels."""
    has_states = any(OBSERVABLES[name].recipe is not from_energies for name in measure.observables)
    if not (is_thermal or has_states):
        return 0
    has_arrays, total = any(OBSERVABLES[name].axes for name in measure.observables), 0.0
    smallest = model.smallest_lattice()
    for pattern in partition(smallest).patterns:
        superclusters = len(pattern.momenta) * model.sites / smallest.sites
        if is_thermal:
            columns = 2 * (4 + 3 * pattern.orbitals) if has_arrays else 6
            levels = 4 ** min(pattern.orbitals, _MOST_ORBITALS) / 4
            total += superclusters * _BYTES_A_NUMBER * levels * columns
        else:
            total += superclusters * _BYTES_A_SECTOR * min(2 * pattern.orbitals + 1, 5)
    return math.ceil(total)
