"""A job's points: each of its models in each of its ensembles."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import Levels, Point
from hpcclust.jobfile.geometry import on_axes, spelled
from hpcclust.jobfile.keys import ENSEMBLES, SPINS, Settings
from hpcclust.jobfile.models import scan_models
from hpcclust.jobfile.sources import Labels
from hpcclust.jobfile.supercells import size_label
from hpcclust.jobfile.values import ROUNDING
from hpcclust.model.definition import Model
from hpcclust.model.fermions import spin, sum_of
from hpcclust.observables.definition import Operands

# Energies are divided by the model's unit, and their squares must stay finite.
_WIDEST_RATIO = 1e150


def scan_points(settings: Settings, command: str) -> tuple[Point, ...]:
    """Each point once. Model keys vary slowest, then clusters, the field and the ensemble."""
    largest = max((abs(x) for key in ("mu", "T", "h") for x in settings.get(key, ())), default=0.0)
    scanned = scan_models(settings, command, largest)
    models = [model for model, _ in scanned.values()]
    _check_scales(models, largest)
    given: Any = next((name for name in ENSEMBLES if name in settings), None)
    amounts = dict.fromkeys(map(float, settings[given])) if given else [1.0]
    temperatures = dict.fromkeys(settings.get("T", (0.0,)))
    fields = dict.fromkeys(settings.get("h", (None,)))
    starts = [_in_field(labels, *scanned[labels], h) for labels, h in product(scanned, fields)]
    is_sector = command == "levels" or any(key in settings for key in SPINS)
    if is_sector or given == "particles":
        key = next((key for key in (*SPINS, "particles") if key in settings), "levels")
        _check_countable(key, max(temperatures), models)
    if is_sector:
        return tuple(
            replace(point, given="particles", value=float(sum(spins)), spins=fixed)
            for point in starts
            for spins in dict.fromkeys(
                fixed_spins(settings, given, n, *_sites_and_label(point.model)) for n in amounts
            )
            for fixed in [_spins_to_fix(spins, point.model, settings, command)]
        )
    if given == "particles":
        _check_count("particles", max(settings[given]), 2, *min(map(_sites_and_label, models)))
    is_energy, given = given == "mu", given or "filling"
    return tuple(
        Point(
            p.model,
            p.labels,
            given,
            x / unit if is_energy else x,
            T / unit,
            p.field,
            None,
            p.operands,
        )
        for p, T, x in product(starts, temperatures, amounts)
        for unit in [p.model.unit]
    )


def _in_field(labels: Labels, model: Model, operands: Operands, h: float | None) -> Point:
    """A point in the field h. That becomes a term of the model if Sᶻ isn't conserved."""
    if h is None or model.conserves_spin:
        return Point(model, labels, field=None if h is None else h / model.unit, operands=operands)
    spins = sum_of(spin("z", (0,) * model.cell.axes, a) for a in range(model.cell.sites))
    model = replace(model, cell=model.cell.plus(-h / model.unit * spins), field=h / model.unit)
    return Point(model, (*labels, ("h", h)), operands=operands)


def fit_levels(levels: Levels, points: Sequence[Point]) -> Levels:
    """The `levels`, with a momentum that has one index an axis and is checked against every L."""
    if levels.momentum is None:
        return levels
    if points[0].model.open_ends:
        raise InputError('boundary = "open" breaks total momentum: leave momentum out')
    momentum = levels.momentum
    for L in dict.fromkeys(point.model.lattice for point in points):
        momentum = on_axes("momentum", momentum, L.axes, 0)
        if L.is_box and not all(0 <= j < side for j, side in zip(momentum, L.shape, strict=True)):
            raise InputError(
                f"momentum must be from 0 to {spelled(side - 1 for side in L.shape)} "
                f"for L = {size_label(L)}, not {spelled(momentum)}"
            )
    return replace(levels, momentum=momentum)


def _sites_and_label(model: Model) -> tuple[int, str]:
    return model.sites, f"L = {size_label(model.L)}"


def fixed_spins(
    settings: Settings, given: str | None, amount: float, sites: int, where: str
) -> tuple[int, int]:
    """N↑ and N↓ on that many sites. What the job leaves open is half filling, or the lowest Sᶻ.

    `amount` is the value of the ensemble's key `given`, and `where` names the sites in an error.
    """
    up, down = (settings.get(key) for key in SPINS)
    if given is None:
        up = (sites + 1) // 2 if up is None else up
        down = sites // 2 if down is None else down
    else:
        total = _particles(given, amount, sites, where)
        if up is None:
            up = (total + 1) // 2 if down is None else total - down
        down = total - up if down is None else down
        if up + down != total or not 0 <= min(up, down) <= max(up, down) <= sites:
            spins = " and ".join(f"{key} = {settings[key]}" for key in SPINS if key in settings)
            raise InputError(
                f"{given} = {amount:g} is {total} particles on {sites} sites, which "
                f"doesn't agree with {spins}. Give only up and down"
            )
    for key, count in zip(SPINS, (up, down), strict=True):
        _check_count(key, count, 1, sites, where)
    return up, down


def _particles(given: str, amount: float, sites: int, where: str) -> int:
    if given == "mu":
        raise InputError("up and down fix the particle number, which mu leaves free: keep one")
    total = amount * sites if given == "filling" else amount
    if not math.isclose(total, round(total), rel_tol=1000 * ROUNDING):
        raise InputError(
            f"filling = {amount:g} is {total:g} particles on {sites} sites, and one sector "
            f"needs a whole number. The nearest is particles = {round(total)}"
        )
    _check_count("particles", round(total), 2, sites, where)
    return round(total)


def check_spins(settings: Settings, model: Model) -> None:
    if not model.conserves_spin and (key := next((key for key in SPINS if key in settings), None)):
        raise InputError(
            f"{key} needs Sᶻ to be conserved, and this model has terms that flip spins. "
            "Give particles instead"
        )


def _spins_to_fix(spins: tuple[int, int], model: Model, settings: Settings, command: str) -> Any:
    """The `spins`, or None if Sᶻ isn't conserved, or on the infinite chain, where N↑ = N↓."""
    check_spins(settings, model)
    if not model.conserves_spin:
        return None
    boundary = settings.get("boundary", "infinite")
    if command != "bethe" and (command != "dmrg" or boundary != "infinite"):
        return spins
    if spins[0] != spins[1]:
        raise InputError(
            f"{command} needs up = down on the infinite chain, not {spins[0]} and {spins[1]}. "
            '`hpcclust dmrg` solves a finite one, with boundary = "open" or "periodic"'
        )
    return None


def _check_count(key: str, count: int, most_per_site: int, sites: int, where: str) -> None:
    if count > most_per_site * sites:
        raise InputError(
            f"{key} must be from 0 to {most_per_site * sites} for {where}, not {count}"
        )


def _check_countable(key: str, hottest: float, models: Iterable[Model]) -> None:
    """Refuse to fix a number of particles, as `key` does, at T > 0 or at L = inf."""
    if hottest > 0:
        raise InputError(f"{key} needs T = 0: T > 0 is grand canonical, so give filling or mu")
    if any(model.L is None for model in models):
        raise InputError(f"{key} needs a finite L. For L = inf, give filling or mu")


def _check_scales(models: Iterable[Model], largest: float) -> None:
    for model in (model for model in models if model.unit < 1e-40):
        others = model.interaction.scale, model.potential_scale, model.cell.band_edge
        if not all(ratio <= _WIDEST_RATIO for ratio in (largest / model.unit, *others)):
            raise InputError(
                f"this job's energies differ by a factor of more than {_WIDEST_RATIO:.0e}. "
                f"Set those of about {model.unit:.0e} to 0"
            )
