"""A job's lattices and clusters, for the commands that show them and solve nothing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.contains import Wanted, special_points_of
from hpcclust.jobfile.geometry import on_axes
from hpcclust.jobfile.keys import Settings, table_of
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.models import scan_models
from hpcclust.jobfile.sources import Labels, axes_wanted, lattice_of, source_labels, sources
from hpcclust.jobfile.supercells import cells_of, is_infinite, size_label
from hpcclust.jobfile.tiling import check_axes, cluster_shapes, lattice_torus
from hpcclust.model.definition import Model
from hpcclust.model.interaction import Interaction
from hpcclust.terms import INTERACTIONS

# g1 and g2 may stand for hoppings, and U_prime can't be left out where it is a coefficient.
_NOT_DRAWN = {*INTERACTIONS, "h"} - {"g1", "g2", "U_prime"}
_ALSO_READ = ("extra_waves", "boundary", "operators", "pairing")


def free_models(settings: Settings) -> dict[Labels, Model]:
    """The job's models without their interactions. L and Nc may be left out."""
    sizes = settings.get("L", ((math.inf,),))
    fallback = {"Nc": ((1,),)} if any(map(is_infinite, sizes)) else {}
    clusters = tuple(each if "Nc" in each else fallback or each for each in settings["clusters"])
    kept = {k: v for k, v in table_of(settings, "model").items() if k not in _NOT_DRAWN}
    kept |= {key: settings[key] for key in _ALSO_READ if key in settings}
    scanned = scan_models(kept | {"L": sizes, "clusters": clusters}, "run", 0.0)
    return {
        labels: replace(model, interaction=Interaction((0.0,) * model.cell.sites))
        for labels, (model, _) in scanned.items()
    }


def cluster_rows(settings: Settings) -> Iterator[dict[str, Any]]:
    """A row for every cluster shape that has Nc cells and tiles L, best first for each Nc.

    Without Nc, the rows are the shapes that L itself could have.
    """
    groups = [each for each in settings["clusters"] if "Nc" in each] or settings["clusters"][:1]
    clusters = [(Nc, each.get("contains", ())) for each in groups for Nc in each.get("Nc", [None])]
    sizes = settings.get("L", ((math.inf,),))
    if "Nc" not in groups[0] and any(map(is_infinite, sizes)):
        raise InputError("give Nc, the number of cells in a cluster, such as Nc=12")
    for source, size, (cluster, contains) in product(sources(settings), sizes, clusters):
        lattice = lattice_of(source, axes_wanted(source, size, cluster))
        if lattice.axes == 1:
            raise InputError(
                "a chain has one cluster of each size. Name a lattice of two or three axes, "
                "as in lattice=square, or give L as a box, such as 12x12 or infxinf"
            )
        for key, value in (("L", size), ("Nc", cluster or size)):
            check_axes(key, value, lattice)
        betas, wanted = potential_betas(settings, lattice), Wanted.on(lattice, contains)
        L = lattice_torus(lattice, size, None, betas, wanted) if cluster else None
        cells = cells_of(cluster or size)
        named = dict(source_labels(source)) | ({"L": size_label(L)} if L else {})
        for rank, shape in enumerate(cluster_shapes(lattice, L, cells, betas, wanted), 1):
            yield named | {
                "cells": cells,
                "sites": cells * len(lattice.sites),
                "rank": rank,
                "Nc": size_label(shape.torus),
                **({"holds_potential": shape.holds_potential} if betas else {}),
                "bipartite": shape.bipartite,
                "regular": shape.regular,
                "shortest_period": shape.periods[0],
                "symmetries": shape.symmetries,
                "mean_period": math.fsum(shape.periods) / lattice.axes,
                "special_points": special_points_of(lattice, shape.torus),
            }


def lattice_of_row(settings: Settings, row: Mapping[str, Any], axes: int) -> Lattice:
    """The lattice that a result's row names, among those of the job that gave it."""
    if not row.get("checksum"):
        return lattice_of(row.get("lattice"), axes)
    for source in sources(settings):
        if ("checksum", row["checksum"]) in source_labels(source):
            return lattice_of(source, axes)
    raise InputError(
        f"these rows have lost the job that describes {row.get('hoppings') or row['lattice']}. "
        "Use the results as `run` or `load` gave them, or a slice of those"
    )


def potential_betas(settings: Settings, lattice: Lattice) -> Any:
    betas = []
    for wave in (settings, *settings.get("extra_waves", ())):
        if any(wave.get("V", ())) and "beta" in wave:
            if len(set(wave["beta"])) > 1:
                raise InputError("the best cluster depends on beta, so give one beta at a time")
            betas.append(on_axes("beta", wave["beta"][0], lattice.axes, 0))
    return tuple(betas)
