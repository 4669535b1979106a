"""Seeded models at L = inf, and how often the errors of coarse grids cover the fine values."""

import warnings
from collections import defaultdict
from unittest import mock

import numpy as np

import hpcclust
from hpcclust.infinite import refinement

CLUSTERS = {
    "chain": [2, 3, 4],
    "square": ["1x1", "2x1", 2, 3],
    "triangular": ["1x1", 3],
    "honeycomb": ["1x1", "2x1"],
    "kagome": ["1x1"],
    "cubic": ["1x1x1", 2],
}
# A large cluster takes only the three coarsest grids, and a huge one can't afford a search either.
# These settings make a small cluster do the same.
_THREE_GRIDS = {"FEWEST_SITES": 0, "default_sites": lambda filling: 0}
COARSE = {
    "three grids": (10.0, _THREE_GRIDS | {"twists_to_search": lambda seconds: 0}),
    "three grids, short search": (10.0, _THREE_GRIDS | {"twists_to_search": lambda seconds: 30}),
    "accuracy 0.1": (0.1, {}),
    "accuracy 0.003": (0.003, {}),
}


def random_job(seed, lattices=tuple(CLUSTERS)):
    """A model, scanned over a few fillings or values of μ, half filling among them."""
    rng = np.random.default_rng(seed)

    def sometimes(chance, low, high):
        return round(rng.uniform(low, high), 2) if rng.random() < chance else 0.0

    lattice = str(rng.choice(lattices))
    U = sometimes(0.85, 0.5, 9) * (1 if rng.random() < 0.8 else -1)
    job = {"lattice": lattice, "U": U, "t2": sometimes(0.5, -0.4, 0.4), "h": sometimes(0.2, 0, 1)}
    job |= {"Nc": CLUSTERS[lattice][rng.integers(len(CLUSTERS[lattice]))]}
    if lattice == "honeycomb":
        job |= {"mass": sometimes(0.5, 0, 1), "flux": sometimes(0.5, 0, 2) * bool(job["t2"])}
    job["T"] = sometimes(0.15, 0.05, 0.6)
    if rng.random() < 0.6:
        job["filling"] = [1.0, *rng.uniform(0.05, 1.95, 3).round(3)]
    else:
        job["mu"] = [U / 2 + 0.05, *(U / 2 + rng.uniform(-4, 4, 3)).round(3)]
    extra = ["entropy", "compressibility"] if job["T"] else ["spin_gap"]
    return job | {"observables": ["double_occupancy", "kinetic_energy", "magnetization", *extra]}


def solved(job, accuracy, settings):
    with warnings.catch_warnings(), mock.patch.dict(vars(refinement), settings):
        warnings.filterwarnings("ignore", ".*short of accuracy")
        return hpcclust.run(L="inf", accuracy=accuracy, **job)


def misses(job, fine_accuracy=None, kinds=tuple(COARSE)):
    """By (kind of coarse run, column): each row's distance from the fine value, over its error.

    The fine value's own error is taken off the distance.
    """
    fine, ratios = solved(job, fine_accuracy, {}), defaultdict(list)
    for kind in kinds:
        for row, better in zip(solved(job, *COARSE[kind]), fine, strict=True):
            for name in (n.removesuffix("_error") for n in row if n.endswith("_error")):
                if row[name] is not None and better[name] is not None:
                    slack = (better.get(f"{name}_error") or 0.0) + 1e-9
                    distance = max(0.0, abs(row[name] - better[name]) - slack)
                    ratios[kind, name].append(distance / max(row[f"{name}_error"] or 0.0, 1e-12))
    return ratios
