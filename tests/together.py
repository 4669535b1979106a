"""Every column of a job, against the twin and against each of its rows run alone.

Where the twin finds a value ill-conditioned, it raises Unclear, and that value is not compared:
see `Spectrum.ground`, `Ground.ties` and `OperatorTwin.optics` for the rules.
"""

from collections import Counter

import numpy as np

import hpcclust
from tests.operator_twin import OperatorTwin
from tests.twin_states import Unclear

ENERGIES = ["energy", "mu", "charge_gap", "spin_gap"]
SCANNED = ["h", "U", "filling"]


def columns_of(job):
    names, operators = list(job.get("observables", ())), list(job.get("operators", ()))
    if "operator_spectrum" in names:
        names.remove("operator_spectrum")
        names += [f"{name}_spectrum" for name in operators]
    if "resistivity" in names:
        names.append("drude_share")
    return list(dict.fromkeys(["energy", "filling", "mu", "charge_gap", *names, *operators]))


def points_of(job):
    for name in SCANNED:
        if isinstance(job.get(name), list):
            return [job | {name: value} for value in job[name]]
    return [job]


def allowed_error(name, value, twin):
    """What the manual promises, with room for the twin's own rounding."""
    rounding = 1e-14 * sum(spectrum.norm for spectrum in twin.spectra)
    if name in ENERGIES:
        per_site = twin.keys.get("tolerance", 1e-10) * twin.hopping
        return rounding + per_site * (1 if name == "energy" else 4 * twin.sites)
    size = max(1, np.abs(value).max())
    return (1e-6 + rounding) * (size**2 if name in ("self_energy", "resistivity") else size)


def difference(name, found, expected, twin):
    """Words for it, or None if the two agree."""
    if found is None or expected is None:
        return None if found is expected else f"is {found}, not {expected}"
    found, expected = np.squeeze(found), np.squeeze(expected)
    if found.shape != expected.shape:
        return f"has the shape {found.shape}, not {expected.shape}"
    errors = np.where(np.isnan(found) & np.isnan(expected), 0, abs(found - expected))
    expected = np.nan_to_num(expected)
    if not errors.max() <= allowed_error(name, expected, twin):
        worst = errors.argmax()
        return f"is {found.flat[worst]:.8g}, {errors.max():.1e} from {expected.flat[worst]:.8g}"
    return None


def twin_of(point):
    """A loose tolerance may blur which number of particles is lowest, if they differ by less."""
    twin = OperatorTwin(**point)
    twin.blur = 4 * point.get("tolerance", 0) * twin.hopping * twin.sites
    return twin


def may_be_refused(twin):
    """The manual refuses a ground state whose Sᶻ or N is decided by a splitting near rounding."""
    try:
        mixtures = [mixture for _, mixture, _ in twin.mixtures]
    except Unclear:
        return True
    for mixture in [] if twin.T else mixtures:
        spectrum = mixture.spectrum
        for label in mixture.weights:
            others = set(spectrum.sector(label[0])) - set(mixture.weights)
            if (
                others
                and spectrum.lowest(others) - spectrum.lowest([label]) < 1e-10 * spectrum.norm
            ):
                return True
    return False


def faults_of(job, tally=None):
    """(kind, details) of each fault. `tally` counts what was compared, and what was not."""
    tally = Counter() if tally is None else tally
    points = points_of(job)
    twins = list(map(twin_of, points))
    try:
        rows = hpcclust.run(**job)
        alone = [hpcclust.solve(**point) for point in points] if points[1:] else rows
    except hpcclust.HpcclustError as error:
        if "resolved" in str(error) and any(map(may_be_refused, twins)):
            tally["jobs refused as the manual says"] += 1
            return []
        return [("refusal", str(error))]
    faults = []
    for n, (twin, row, lone) in enumerate(zip(twins, rows, alone, strict=True)):
        for name in columns_of(job):
            if words := difference(name, row[name], lone[name], twin):
                faults.append((f"{name} in a scan", f"row {n} {words}, its value alone"))
            try:
                expected = twin[name]
            except Unclear as reason:
                tally[f"values not compared: {reason}"] += 1
                continue
            tally["values compared"] += 1
            if words := difference(name, lone[name], expected, twin):
                faults.append((name, f"row {n} {words}"))
            elif name == "mu":
                twin.ensemble.columns["mu"] = lone[name]  # frequencies count from the row's own
    return faults
