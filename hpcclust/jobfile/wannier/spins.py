"""Which Wannier functions are the two spins of one orbital."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from hpcclust.errors import InputError
from hpcclust.jobfile.wannier.run import Run

ORDERS = ("interleaved", "blocks")


def interleaved(run: Run, spinors: str | None) -> Run:
    """A run of spinors, with its functions in the order 1↑ 1↓ 2↑ 2↓ ….

    `spinors` is their order in the file. If it is None, the projections decide.
    """
    if run.size % 2:
        raise InputError(f"{run.name} can't hold spinors: its {run.size} functions aren't pairs")
    orders = {name: _order(name, run.size) for name in ORDERS}
    order = orders[spinors] if spinors else _of_projections(run)
    name = next((name for name in ORDERS if orders[name] == order), "paired as its projections are")
    notes = [] if spinors else [f"{run.name} holds spinors, as {run.win.name} says: {name}"]
    misfit = _misfit(run, order)
    if better := next((n for n in ORDERS if 100 * _misfit(run, orders[n]) + 1e-4 < misfit), None):
        notes.append(
            f'the two spins of {run.name} look alike only with spinors = "{better}". '
            "Unless the material is magnetic, that is their order"
        )
    return _reordered(replace(run, notes=run.notes + notes), order)


def joined(up: Run, down: Run) -> Run:
    """The separate runs of the two spins as one, with its functions interleaved."""
    if up.size != down.size:
        raise InputError(f"{up.name} has {up.size} orbitals, but {down.name} has {down.size}")
    if spinor := next((run for run in (up, down) if run.win.says("spinors")), None):
        raise InputError(f"{spinor.name} is not one spin's file: {spinor.win.name} has spinors")
    vectors = [run.vectors for run in (up, down) if run.vectors is not None]
    if vectors and not np.allclose(vectors[0], vectors[-1], atol=1e-4):
        raise InputError(f"{up.name} and {down.name} have different cell vectors")
    first = down if up.vectors is None else up
    centres = [run.centres for run in (up, down) if run.centres is not None]
    moved = {(R, a + up.size, b + up.size): h for (R, a, b), h in down.elements.items()}
    both = replace(
        first,
        name=f"{up.name} + {down.name}",
        size=2 * up.size,
        elements=up.elements | moved,
        last_digit=max(up.last_digit, down.last_digit),
        centres=np.vstack([centres[0], centres[-1]]) if centres else None,
        projections=2 * first.projections,
        notes=up.notes + down.notes,
    )
    return _reordered(both, _order("blocks", both.size))


def _order(name: str, size: int) -> list[int]:
    """The file's number for each of 1↑ 1↓ 2↑ 2↓ …."""
    return [n if name == "interleaved" else n // 2 + n % 2 * size // 2 for n in range(size)]


def _of_projections(run: Run) -> list[int]:
    """Wannier90 interleaves the spins, unless its projections name each spin by itself."""
    spins = [projection.spin for projection in run.projections]
    if not spins and not run.win.names_single_spins:
        return _order("interleaved", run.size)
    pairs = defaultdict(list)
    for number, projection in enumerate(run.projections):
        pairs[projection.orbital].append(number)
    order = [n for pair in pairs.values() for n in sorted(pair, key=lambda n: spins[n] == "d")]
    if [spins[n] for n in order] != ["u", "d"] * (run.size // 2):
        raise InputError(
            f"{run.win.name} has spinors, but its projections don't tell which two functions share "
            'an orbital. Give spinors = "interleaved" or "blocks"'
        )
    return order


def _misfit(run: Run, order: list[int]) -> float:
    """How much an orbital's hoppings to itself differ between its two spins."""
    partners = dict(zip(order[::2] + order[1::2], order[1::2] + order[::2], strict=True))
    differences = (
        abs(h.real - run.elements.get((R, partners[a], partners[a]), 0j).real)
        for (R, a, b), h in run.elements.items()
        if a == b
    )
    return max(differences, default=0.0)


def _reordered(run: Run, order: list[int]) -> Run:
    new = {old: number for number, old in enumerate(order)}
    return replace(
        run,
        elements={(R, new[a], new[b]): h for (R, a, b), h in run.elements.items()},
        centres=None if run.centres is None else run.centres[order],
        projections=[run.projections[n] for n in order] if run.projections else [],
    )
