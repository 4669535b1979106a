"""Nc = "upto10": all the clusters of up to 10 cells that `extrapolate` gains from."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.contains import Wanted
from hpcclust.jobfile.keys import Settings, read_settings
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.previews import potential_betas
from hpcclust.jobfile.sources import axes_wanted, lattice_of, sources
from hpcclust.jobfile.supercells import size_label
from hpcclust.jobfile.tiling import cluster_shapes, lattice_torus
from hpcclust.jobfile.values import word
from hpcclust.model.torus import Torus, box

_UP_TO = re.compile(r"(?:up[ _-]?to|<=|≤) *([0-9]{1,9})")
_MOST_CELLS = 32
# A cluster must be averaged over this many twists along each axis.
FEWEST_TWISTS = 4
# Up to this many sites, a cluster costs so little that one which frustrates the lattice is kept.
_CHEAP_SITES = 7


def settings_with_useful_clusters(entries: Mapping[str, Any]) -> Settings:
    """`read_settings`, after each Nc of the form "upto10" has become a list of shapes."""
    tables = entries["clusters"]
    matches = [_UP_TO.fullmatch(word(table.get("Nc"))) for table in tables]
    if not any(matches):
        return read_settings(entries)

    def spelled_out(table: dict[str, Any], most: int) -> dict[str, Any]:
        others = read_settings({**entries, "clusters": [table | {"Nc": 1}]})
        return table | {"Nc": _useful(others, most)}

    pairs = zip(tables, matches, strict=True)
    tables = [spelled_out(table, int(match[1])) if match else table for table, match in pairs]
    return read_settings({**entries, "clusters": tables})


def only_lattice(settings: Settings) -> Lattice:
    """The one lattice whose clusters are to be chosen."""
    sizes = settings.get("L", ())
    if len(sources(settings)) != 1 or len(sizes) != 1:
        raise InputError("Nc = upto… needs one lattice and one L, such as lattice=square L=inf")
    (source,) = sources(settings)
    others = (len(own) for key in ("beta", "twist") for own in settings.get(key, ()))
    return lattice_of(source, axes_wanted(source, sizes[0], None, *others))


def _useful(settings: Settings, most: int) -> list[Any]:
    if not 1 <= most <= _MOST_CELLS:
        raise InputError(f"Nc = upto{most} must end at 1 to {_MOST_CELLS} cells")
    if not (found := [size_label(Nc) for Nc in _clusters(settings, most)]):
        raise InputError(
            f"Nc = upto{most} finds no cluster that fits L and the other keys. Use L = inf, "
            "or a larger size"
        )
    return found


def _clusters(settings: Settings, most: int) -> Iterator[Torus]:
    lattice = only_lattice(settings)
    betas, sites = potential_betas(settings, lattice), len(lattice.sites)
    wanted = Wanted.on(lattice, settings["clusters"][0].get("contains", ()))
    L = lattice_torus(lattice, settings["L"][0], None, betas, wanted)
    for cells in range(1 + (sites == 1), most + 1):
        if L and (L.cells % cells or L.cells < FEWEST_TWISTS**L.axes * cells):
            continue
        if wanted.stars and all(cells % size for size in wanted.sizes(L)):
            continue
        if lattice.axes == 1:
            ring = box((cells,))
            if all(ring.momentum_of(beta) is not None for beta in betas):
                yield ring
            continue
        is_cheap = cells * sites <= _CHEAP_SITES
        for rank, shape in enumerate(islice(cluster_shapes(lattice, L, cells, betas, wanted), 3)):
            suits = shape.bipartite or lattice.bravais.parity is None or is_cheap
            # A second shape of one size tells something new only if it is no thinner.
            is_new = rank == 0 or (is_cheap and shape.periods[0] > 2.1)
            if shape.holds_potential and suits and is_new:
                yield shape.torus
