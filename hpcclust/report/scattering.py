"""Maps over scattering vectors Q. A cluster has few of those, so nothing is drawn between them."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, PolyCollection

from hpcclust.report.zone import Zone
from hpcclust.rows.arrays import Grid

_MOST_TICKS = 16


def in_plane(grid: Grid, zone: Zone) -> np.ndarray:
    """A mask of the grid's Q that a map shows: in three dimensions, those with Q_z = 0."""
    Q = zone.cartesian(grid.points())
    return np.asarray((np.abs(Q[:, 2:]) <= 1e-9 * np.abs(Q).max()).all(axis=1))


def draw_peaks(
    panel: Axes, grid: Grid, zone: Zone, values: np.ndarray, scale: ScalarMappable
) -> None:
    """A disc at each Cartesian Q / π, among the outlines of the Brillouin zones."""
    from scipy.spatial import KDTree

    shown = in_plane(grid, zone)
    places = zone.cartesian(grid.points())[shown, :2] / np.pi
    width = 2 / np.linalg.norm(zone.vectors, axis=1).max()
    size = min(0.8 * KDTree(places).query(places, 2)[0][:, 1].min(), width / 3)
    if zone.axes == 2:
        steps = np.array(list(itertools.product(range(-2, grid.zones + 3), repeat=2))).T
        outlines = (zone.cartesian(2 * np.pi * steps)[:, None] + zone.outline) / np.pi
        borders = PolyCollection(list(outlines), facecolors="none", edgecolors="0.7", zorder=0)
        panel.add_collection(borders).set_linewidth(0.6)
    discs = EllipseCollection(
        size, size, 0, units="xy", offsets=places, offset_transform=panel.transData
    )
    discs.set(array=values.ravel()[shown], cmap=scale.cmap, norm=scale.norm)
    panel.add_collection(discs)
    low, high = places.min(axis=0) - size, places.max(axis=0) + size
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def by_length(grid: Grid, zone: Zone) -> tuple[np.ndarray, dict[float, str]]:
    """The grid's indices from the shortest Q to the longest, and Q / π for some of the places."""
    Q = (zone.cartesian(grid.points()) / np.pi).round(9)
    order = np.argsort(np.linalg.norm(Q, axis=1).round(6), kind="stable")
    places = range(0, len(Q), -(-len(Q) // _MOST_TICKS))
    names = (", ".join(f"{part:z.3g}" for part in Q[order[n]]).replace("-", "−") for n in places)
    return order, {
        n: f"({name})" if zone.axes > 1 else name for n, name in zip(places, names, strict=True)
    }
