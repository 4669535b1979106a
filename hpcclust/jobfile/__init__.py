"""Jobs from files, command lines and Python keywords.

A job is read in stages, each with its module:

    syntax          text becomes a *document*: TOML's nested tables, with the values still text
    entries         the document becomes *entries*: those values, under their proper keys
    keys            the entries become *settings*: the values, read and checked
    uses            the command picks the settings that it takes
    models, points  these become models, and then the points of the scan
    canonical       all the settings become text again, for the result file
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcclust.errors import InputError
from hpcclust.job import Dmrg, Job, Levels, Measure, Solver
from hpcclust.jobfile import entries, syntax, uses
from hpcclust.jobfile.canonical import canonical_text
from hpcclust.jobfile.frustration import frustration_notes
from hpcclust.jobfile.keys import ENSEMBLES, SPINS, Settings, table_of
from hpcclust.jobfile.operands import wrap_notes
from hpcclust.jobfile.points import fit_levels, scan_points
from hpcclust.jobfile.rounding import aligned
from hpcclust.jobfile.sources import lattice_notes
from hpcclust.jobfile.supercells import cells_of, is_infinite
from hpcclust.jobfile.useful import settings_with_useful_clusters
from hpcclust.jobfile.wannier import beside_job

__all__ = ["command_to_plan", "job_from_text", "job_settings", "read_job", "stored_settings"]


def read_job(
    path: str | Path | None,
    overrides: Sequence[str] = (),
    *,
    command: str = "run",
    keywords: Mapping[str, Any] | None = None,
    like: str | None = None,
    with_dmrg: bool = False,
) -> Job:
    """The job of a file, changed by KEY=VALUE `overrides` and by `keywords` that aren't None.

    Args:
        like: The text of an earlier job, whose numbers replace any that differ only by rounding.
        with_dmrg: `dmrg` will read this job's text too, so its keys are welcome under `run`.
    """
    settings, tables = job_settings(path, overrides, command, keywords)
    if like:
        with suppress(InputError):  # whoever reads that output next says what is wrong with it
            settings = aligned(settings, stored_settings(like)[0])
    others = uses.others_keys(tables, command)
    if with_dmrg and not (settings.get("boundary") == "open" and _is_exact(settings)):
        others.add("boundary")
    _check_beta(settings)
    return _job(settings, command, others, unnoted=("boundary", "chi") if with_dmrg else ())


def job_from_text(text: str, *, command: str) -> Job:
    """The job that `Job.text`, or the text of any job file, describes."""
    settings, tables = stored_settings(text)
    return _job(settings, command, uses.others_keys(tables, command))


def command_to_plan(
    path: str | Path | None, overrides: Sequence[str], keywords: Mapping[str, Any] | None = None
) -> str:
    """The command that `plan` estimates if the user names none.

    It is `levels` if Nc = L and the job sets a key of [levels], unless only `run` can answer it.
    """
    settings, tables = job_settings(path, overrides, "run", keywords)
    keys = [
        key for key, value in table_of(settings, "levels").items() if (key, value) != ("count", 1)
    ]
    if not _is_exact(settings) or all(tables.get(key) == "ensemble" for key in keys):
        return "run"
    for command in ("levels", "run"):
        with suppress(InputError):
            read_job(path, overrides, command=command, keywords=keywords)
            return command
    return "levels"


def job_settings(
    path: str | Path | None,
    overrides: Sequence[str],
    command: str,
    keywords: Mapping[str, Any] | None = None,
) -> tuple[Settings, dict[str, str]]:
    """The job's settings, and the table in which each key stood in the file.

    A key that an override or a keyword has replaced has no table.
    """
    found, tables = job_entries(path, overrides, command, keywords)
    return settings_with_useful_clusters(found), tables


def job_entries(
    path: str | Path | None,
    overrides: Sequence[str],
    command: str,
    keywords: Mapping[str, Any] | None = None,
) -> tuple[entries.Entries, dict[str, str]]:
    """As `job_settings`, but with the values not yet read."""
    in_file, tables = ({}, {}) if path is None else _file_entries(Path(path))
    changes = entries.joined(
        *(entries.flatten(syntax.parse_override(override))[0] for override in overrides),
        entries.flatten({k: v for k, v in (keywords or {}).items() if v is not None})[0],
    )
    replaced = entries.replaced(in_file, changes, uses.others_keys(tables, command))
    kept = {key: value for key, value in in_file.items() if key not in replaced}
    tables = {key: table for key, table in tables.items() if key not in replaced}
    return entries.with_alternatives(kept | changes), tables


def stored_settings(text: str) -> tuple[Settings, dict[str, str]]:
    """The settings in a job's text, such as a result file keeps, and the table of each key."""
    found, tables = entries.flatten(syntax.parse(text))
    return settings_with_useful_clusters(entries.with_alternatives(found)), tables


def _file_entries(path: Path) -> tuple[entries.Entries, dict[str, str]]:
    text = syntax.read_text(path)
    try:
        found, tables = entries.flatten(syntax.parse(text))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if "hoppings" in found:
        found["hoppings"] = beside_job(found["hoppings"], path.parent)
    return found, tables


def _job(settings: Settings, command: str, others: set[str], unnoted: Sequence[str] = ()) -> Job:
    """`others` are the keys meant for other commands. Keys in `unnoted` are left aside quietly."""
    aside = uses.left_aside(settings, command, others)
    used = uses.without(settings, aside, command)
    _check_together(used, command)
    points = scan_points(used, command)
    levels = Levels(**{key: settings[key] for key in ("momentum", "count") if key in settings})
    levels = fit_levels(levels, points) if command == "levels" else levels
    if "U" not in settings and "U" in dict(points[0].labels):
        raise InputError("U is missing: give the interaction, such as U=4")
    moved = _moved_keys(used, command)
    if not any(key in settings for key in ENSEMBLES) and not any(key in moved for key in SPINS):
        settings = settings | {"filling": (1.0,)}
    named = ", ".join(key for key in aside if key not in unnoted)
    notes = [f"{command} leaves aside {named}"] if named else []
    notes += [*uses.idle_keys(used, command), *lattice_notes(used, points[0].model.cell.axes)]
    notes += uses.default_width(used, {point.model.unit for point in points})
    for model, operands in {p.model.Nc: (p.model, p.operands) for p in points}.values():
        notes += wrap_notes(model, operands.distances)
    notes += frustration_notes(used, points) if command == "run" else []
    measure = Measure(**table_of(settings, "measure"))
    if measure.operators and "operators" not in measure.observables:
        measure = replace(measure, observables=(*measure.observables, "operators"))
    return Job(
        points=points,
        measure=measure,
        solver=Solver(**table_of(settings, "solver")),
        levels=levels,
        dmrg=Dmrg(**table_of(settings, "dmrg")),
        text=canonical_text(settings, moved),
        notes=tuple(dict.fromkeys(notes)),
    )


def _moved_keys(used: Settings, command: str) -> dict[str, str]:
    """A table for each key that the command uses, but would leave aside in its usual table."""
    if command == "levels":
        moved = {key: "levels" for key in ENSEMBLES if key in used}
    else:
        moved = {key: "ensemble" for key in SPINS if key in used}
    if command != "dmrg" and used.get("boundary") == "open":
        moved["boundary"] = "model"
    return moved


def _is_exact(settings: Settings) -> bool:
    """Whether Nc = L throughout the scan, going by the numbers of cells."""
    lattices = settings.get("L", ())
    clusters = [Nc for each in settings["clusters"] for Nc in each.get("Nc", ())]
    sizes = set(map(cells_of, (*lattices, *clusters)))
    return not any(map(is_infinite, lattices)) and (not clusters or len(sizes) == 1)


def _check_beta(settings: Settings) -> None:
    """Refuse a beta that looks like 1/T. Stored jobs skip this, so that they stay readable."""
    betas = settings.get("beta", ())
    if not any(settings.get("V", ())) and any(abs(part) >= 1 for beta in betas for part in beta):
        raise InputError(
            "beta is the wave number of the potential V, which this job lacks. "
            "For an inverse temperature, give T = 1/beta instead"
        )


def _check_together(settings: Settings, command: str) -> None:
    if any(settings.get("V", ())) and "beta" not in settings:
        raise InputError(
            'V needs beta, the wave number of the potential, such as beta = "1/2". '
            "For a constant potential, write beta = 0. The interaction between neighbours is U1"
        )
    for name in Measure(**table_of(settings, "measure")).real_spectra:
        if "omega" not in settings:
            raise InputError(
                f"{name} needs omega, such as omega = {{ start = -8, stop = 8, num = 401 }}"
            )
    is_finite = not all(map(is_infinite, settings.get("L", ())))
    if command not in uses.REFERENCES and settings.get("boundary") == "infinite" and is_finite:
        raise InputError(
            f'{command} doesn\'t take boundary = "infinite" with a finite L. '
            "`hpcclust run` solves the infinite lattice with L = inf"
        )
