"""The one place where a job's keys become models, with the labels that name them in a result."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import axes_label
from hpcclust.jobfile.amounts import CELL_KEYS
from hpcclust.jobfile.atoms import atom_keys, spelled_atoms
from hpcclust.jobfile.contains import Contains
from hpcclust.jobfile.geometry import fit_beta, on_axes, spelled
from hpcclust.jobfile.hamiltonians import check_U_prime, operands_on, terms_on, written_keys
from hpcclust.jobfile.keys import Settings
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.sources import Labels, Source, axes_wanted, lattice_of, source_labels, sources
from hpcclust.jobfile.supercells import Size, as_torus, axes_of, cells_of, is_infinite, size_label
from hpcclust.jobfile.tiling import Step, tiling
from hpcclust.jobfile.uses import REFERENCES
from hpcclust.jobfile.values import MOST_SITES
from hpcclust.model.definition import Model, PotentialWave, in_natural_units
from hpcclust.model.torus import Torus
from hpcclust.observables.definition import Operands
from hpcclust.terms import FURTHER_TERMS, INTERACTIONS, ONE_BODY_TERMS

_ONE_BODY = (*ONE_BODY_TERMS, "time_reversal")
_DEFAULTS = CELL_KEYS | {"time_reversal": False}


@dataclass(frozen=True, slots=True)
class _Frame:
    """The parts of a model that stay the same while its hoppings and interactions are scanned.

    Attributes:
        step: None for the default step, L/Nc.
        shown: The keys whose values label a row, between `first_labels` and `last_labels`.
    """

    lattice: Lattice
    L: Torus | None
    Nc: Torus
    step: Step | None
    twist: tuple[float, ...]
    potential: tuple[PotentialWave, ...]
    first_labels: Labels
    last_labels: Labels
    shown: tuple[str, ...]
    twist_label: Any


def scan_models(
    settings: Settings, command: str, fallback: float
) -> dict[Labels, tuple[Model, Operands]]:
    """Each model of the scan once, in natural units, and what is measured on it, by its labels.

    `fallback` is the energy scale of a model whose terms are all zero.
    """
    is_open = _has_open_ends(settings, command)
    potentials = list(product(*map(_waves, (settings, *settings.get("extra_waves", ())))))
    clusters = [
        choice
        for each in settings["clusters"]
        for choice in product(
            each.get("Nc", [None]), each.get("step", [()]), [each.get("contains", ())]
        )
    ]
    one_body, interactions = (_combinations(settings, names) for names in (_ONE_BODY, INTERACTIONS))
    models = {}
    for source, size in product(sources(settings), _sizes(settings, command)):
        frames = [
            [
                _frame(settings, command, source, size, twist, waves, *cluster)
                for waves, cluster in product(potentials, clusters)
            ]
            for twist in settings.get("twist", [(0.0,)])
        ]
        for hoppings, of_one_twist, strengths in product(one_body, frames, interactions):
            keys = hoppings | strengths
            for frame in of_one_twist:
                keys["twist"] = frame.twist_label
                shown = [(key, keys[key]) for key in frame.shown]
                labels = (*frame.first_labels, *shown, *frame.last_labels)
                model = in_natural_units(_model(settings, frame, keys, is_open), fallback)
                models[labels] = model, operands_on(settings, frame.lattice, model, keys)
    return models


def _model(settings: Settings, frame: _Frame, keys: dict[str, Any], is_open: bool) -> Model:
    cell, interaction = terms_on(settings, frame.lattice, keys)
    model = Model(
        cell, interaction, frame.L, frame.Nc, frame.twist, frame.potential, frame.step, is_open
    )
    if frame.step and not interaction.is_on_site:
        kinds = "neighbours (U1, U2 or a bond's W)" if interaction.W else "sites, or in terms,"
        raise InputError(
            f"interactions between {kinds} need the default step, L/Nc: leave step out"
        )
    if interaction.rest and not model.has_whole_clusters:
        raise InputError(
            "J1, JH and terms of two particles need a cluster that holds whole periods of the "
            "potential: choose such an Nc"
        )
    return model


def _has_open_ends(settings: Settings, command: str) -> bool:
    return settings.get("boundary") == "open" and command not in REFERENCES


def _combinations(settings: Settings, names: Sequence[str]) -> list[dict[str, Any]]:
    scans = product(*(settings.get(name, [_DEFAULTS[name]]) for name in names))
    return [dict(zip(names, values, strict=True)) for values in scans]


def _sizes(settings: Settings, command: str) -> Sequence[Size]:
    if "L" not in settings and command not in REFERENCES:
        raise InputError("L is missing: give the lattice, such as L=48, L=8x8 or L=inf")
    sizes = settings.get("L", [(math.inf,)])
    if command == "levels" and any(map(is_infinite, sizes)):
        raise InputError("levels needs a finite L, such as L=8, not inf")
    return sizes


def _waves(settings: Settings) -> Iterator[PotentialWave]:
    betas = settings.get("beta", [(Fraction(0),)])
    for values in product(settings.get("V", [0.0]), betas, settings.get("phi", [0.0])):
        yield PotentialWave(*values)


def _frame(
    settings: Settings,
    command: str,
    source: Source,
    size: Size,
    twist: tuple[float, ...],
    waves: Sequence[PotentialWave],
    cluster: Size | None,
    step: tuple[int | Fraction, ...],
    contains: Contains,
) -> _Frame:
    axes = axes_wanted(source, size, cluster, len(twist), *(len(wave.beta) for wave in waves))
    lattice = lattice_of(source, axes, settings)
    check_U_prime(settings, lattice)
    if command in REFERENCES:
        if max(lattice.axes, axes) > 1:
            raise InputError(f"{command} solves rings only, and L = {size_label(size)} is a box")
        cluster, step, contains = (1,), (), ()
    twist = on_axes("twist", twist, lattice.axes, 0.0)
    waves = [_on_lattice(wave, index, lattice) for index, wave in enumerate(waves)]
    potential = tuple(wave for wave in waves if wave.V != 0)
    betas = tuple(wave.beta for wave in potential)
    if command == "levels":
        cluster = _whole_lattice_cluster(size, cluster)
    L, Nc, zone = tiling(lattice, size, cluster, betas if lattice.axes > 1 else (), contains, *step)
    if L and (sites := L.cells * len(lattice.sites)) > MOST_SITES:
        raise InputError(f"L has {sites:,} sites, and the limit is {MOST_SITES:,}")
    for index, wave in enumerate(waves):
        if wave.V != 0:
            fit_beta(_beta_key(index), wave.beta, L)
    twist = twist if L else (0.0,) * lattice.axes
    step_label = zone and axes_label(zone if L is None else _indices(zone, L))
    if zone and all(n == 1 or n * part == 1 for n, part in zip(Nc.shape, zone, strict=True)):
        zone = None  # the default step
    sizes = (("L", size_label(L)), ("Nc", size_label(Nc)), ("step", step_label))
    last, twist_label = _wave_labels(waves), axes_label(twist)
    if _has_open_ends(settings, command):
        _check_open(L, Nc, zone)
        Nc, twist, last = L or Nc, (0.0,) * lattice.axes, (*last, ("boundary", "open"))
    # Rows have t, t2 and U if the lattice uses them, and the optional keys if the job gives them.
    optional = {*FURTHER_TERMS, "time_reversal"}
    used = lattice.keys | atom_keys(lattice.atoms) | written_keys(settings)
    present = {"twist"} | (used - optional) | (settings.keys() & optional)
    last += (("atoms", spelled_atoms(settings["atoms"])),) if "atoms" in settings else ()
    last += (("terms", settings["terms"].text),) if "terms" in settings else ()
    shown = tuple(key for key in (*_ONE_BODY, "twist", *INTERACTIONS) if key in present)
    first = (*source_labels(source), *sizes)
    return _Frame(lattice, L, Nc, zone, twist, potential, first, last, shown, twist_label)


def _indices(zone: Step, L: Torus) -> list[int]:
    return [int(part * side) for part, side in zip(zone, L.shape, strict=True)]


def _whole_lattice_cluster(size: Size, cluster: Size | None) -> Size | None:
    """Check that Nc is L, as `levels` needs. Gives None, unless just one of the two is a count."""
    if cluster is None or cluster == size:
        return None
    is_shaped = axes_of(size) == axes_of(cluster)
    if cells_of(cluster) != cells_of(size) or (
        is_shaped and as_torus(size).over(as_torus(cluster)) is None
    ):
        raise InputError(
            f"levels solves the exact lattice, so Nc is L = {size_label(size)}, not "
            f"{size_label(cluster)}. Leave Nc out, or use run"
        )
    return None if is_shaped else cluster


def _check_open(L: Torus | None, Nc: Torus, step: Step | None) -> None:
    if L is None or not L.is_box:
        example = spelled((4,) * Nc.axes)
        needed = f'L as a finite box, such as "{example}", not {size_label(L)}'
    elif Nc.cells != L.cells or step:
        needed = "Nc = L: leave Nc and step out, or use `hpcclust dmrg` for a long chain"
    else:
        return
    raise InputError(f'boundary = "open" needs {needed}')


def _beta_key(index: int) -> str:
    return "beta" if index == 0 else "the beta of extra_waves"


def _on_lattice(wave: PotentialWave, index: int, lattice: Lattice) -> PotentialWave:
    beta = on_axes(_beta_key(index), wave.beta, lattice.axes, Fraction(0))
    # β and β + 1 are the same wave only if every site is at its cell's origin.
    if not any(any(site.position) for site in lattice.sites):
        beta = tuple(part % 1 for part in beta)
    return replace(wave, beta=beta)


def _wave_labels(waves: Sequence[PotentialWave]) -> Labels:
    first, *extra = ({"V": w.V, "beta": axes_label(w.beta), "phi": w.phi} for w in waves)
    return (*first.items(), *([("extra_waves", json.dumps(extra))] if extra else []))
