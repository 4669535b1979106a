"""Colour maps: a field in two or three dimensions, or a spectrum along a path through the zone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, QuadMesh
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator, MultipleLocator

from hpcclust.errors import InputError
from hpcclust.jobfile.lattice import Lattice
from hpcclust.report.labels import label
from hpcclust.report.scattering import by_length, draw_peaks, in_plane
from hpcclust.report.sites import site_offsets
from hpcclust.report.zone import Zone, across_zone
from hpcclust.results import Results, Row
from hpcclust.rows.arrays import Grid, axes_of, frequency_of, has_spins, row_lattice, spatial_grid

Labels = tuple[str, str]

_PIXELS = 360


def colour_scale(results: Results, y: str, *, log: bool) -> ScalarMappable:
    """One scale for all panels, so that they can be compared."""
    shown = [_shown(row, y, results.job) for row in results]
    low, high = min(float(v.min()) for v in shown), max(float(v.max()) for v in shown)
    colours = "magma" if "omega" in axes_of(y) else "viridis"
    if log:
        if high <= 0:
            raise InputError(f"{y} is nowhere positive, so it has no logarithmic scale")
        return ScalarMappable(LogNorm(max(low, 1e-4 * high), high, clip=True), colours)
    if "omega" in axes_of(y):
        # On a linear scale the peaks leave the shadow bands black.
        return ScalarMappable(PowerNorm(0.5, 0, high if high > 0 else 1), colours)
    if high - low < 1e-7:
        # A uniform field, which has no unit: don't blow its rounding up into a pattern.
        low, high = low - 0.05, high + 0.05
    return ScalarMappable(Normalize(low, high), colours)


def draw_map(panel: Axes, row: Row, y: str, job: str, scale: ScalarMappable) -> Labels:
    """Draws a row's array `y` in colour, and returns the labels of the two axes."""
    grid, lattice = spatial_grid(row, y), row_lattice(row, job)
    if "omega" in axes_of(y):
        zone, values = Zone(lattice.vectors), _shown(row, y, job)
        return _draw_spectrum(panel, row, y, grid, zone, values, scale)
    return draw_field(panel, grid, lattice, np.asarray(row[y]), scale)


def draw_field(
    panel: Axes, grid: Grid, lattice: Lattice, values: np.ndarray, scale: ScalarMappable
) -> Labels:
    zone, plane = Zone(lattice.vectors), _first_plane(grid, values)
    panel.set_aspect("equal")
    if grid.letter == "Q":
        draw_peaks(panel, grid, zone, values, scale)
        return _labels(grid, "$Q_z = 0$")
    if zone.is_cubic and grid.torus.is_box and plane.ndim == 2:
        return _draw_box(panel, grid, plane, scale)
    if grid.letter == "r":
        return _draw_sites(panel, grid, lattice, plane, scale)
    return _draw_zone(panel, grid, zone, values, scale)


def _first_plane(grid: Grid, values: np.ndarray) -> np.ndarray:
    return values[:, :, 0] if grid.torus.axes == 3 and grid.torus.is_box else values


def _shown(row: Row, y: str, job: str) -> np.ndarray:
    """The values that a map shows: a spectrum along the path, or a field's first plane."""
    grid, values = spatial_grid(row, y), np.asarray(row[y])
    zone = Zone(row_lattice(row, job).vectors)
    if "omega" not in axes_of(y):
        is_Q = grid.letter == "Q"
        return values.ravel()[in_plane(grid, zone)] if is_Q else _first_plane(grid, values)
    values = values.reshape(-1, *values.shape[grid.torus.axes :])
    if np.iscomplexobj(values):
        values = -(values if values.ndim == 2 else np.einsum("kwaa->kw", values)).imag
        values = values / (1 + has_spins(row, y, job))
    return np.asarray(values[_columns(grid, zone)[1]])


def _draw_box(panel: Axes, grid: Grid, values: np.ndarray, scale: ScalarMappable) -> Labels:
    if grid.letter == "r":
        centres = [np.arange(side, dtype=float) for side in values.shape]
        widths = [1.0, 1.0]
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 4, 5], integer=True, min_n_ticks=1))
    else:
        zones = [across_zone(*axis) for axis in zip(values.shape, grid.twist, strict=False)]
        centres = [momenta for momenta, _ in zones]
        widths = [2 / side for side in values.shape]
        values = values[np.ix_(*(indices for _, indices in zones))]
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MultipleLocator(0.5))
    edges = [
        np.append(middles, middles[-1] + width) - width / 2
        for middles, width in zip(centres, widths, strict=True)
    ]
    _fill(panel, edges, values, scale)
    return _labels(grid, "$z = 0$" if grid.letter == "r" else "$j_z = 0$")


def _draw_sites(
    panel: Axes, grid: Grid, lattice: Lattice, values: np.ndarray, scale: ScalarMappable
) -> Labels:
    """A disc for each site of the supercell. In three dimensions, of its first layer of cells."""
    cells, values = grid.points().T, values.reshape(-1, len(lattice.sites))
    if lattice.axes == 3:
        layer = cells[:, 2] == 0
        cells, values = cells[layer], values[layer] if len(values) == len(cells) else values
    L = grid.torus.real_space
    cells = cells - cells @ L.adjugate // L.cells @ L.matrix
    offsets, spacing = site_offsets(lattice)
    places = ((cells @ np.array(lattice.vectors))[:, None, :2] + offsets[:, :2]).reshape(-1, 2)
    size = 0.9 * spacing
    discs = EllipseCollection(
        size, size, 0, units="xy", offsets=places, offset_transform=panel.transData
    )
    discs.set(array=values.ravel(), cmap=scale.cmap, norm=scale.norm)
    panel.add_collection(discs)
    low, high = places.min(axis=0) - size, places.max(axis=0) + size
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return _labels(grid, "$r_3 = 0$")


def _draw_zone(
    panel: Axes, grid: Grid, zone: Zone, values: np.ndarray, scale: ScalarMappable
) -> Labels:
    """Each pixel of the plane k_z = 0 shows the nearest momentum of the lattice."""
    if zone.axes == 2:
        reach = np.abs(zone.outline).max(axis=0)
    else:
        reach = np.pi * np.abs(np.linalg.inv(zone.vectors)).max(axis=1)[:2]
    edges = [np.linspace(-side, side, _PIXELS + 1) for side in reach]
    k = np.zeros((_PIXELS, _PIXELS, zone.axes))
    k[..., 0], k[..., 1] = np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in edges), indexing="ij")
    nearest = zone.nearest(grid.torus, grid.twist, k.reshape(-1, zone.axes))
    pixels = values.ravel()[nearest].reshape(_PIXELS, _PIXELS)
    mesh = _fill(panel, [part / np.pi for part in edges], pixels, scale)
    if zone.axes == 2:
        border = Polygon(zone.outline / np.pi, fill=False, linewidth=0.8)
        mesh.set_clip_path(panel.add_patch(border))
    return _labels(grid, f"${grid.letter}_z = 0$")


def _labels(grid: Grid, plane: str) -> Labels:
    where = f" (at {plane})" if grid.torus.axes == 3 else ""
    if grid.letter == "r":
        return f"$x${where}", "$y$"
    return rf"${grid.letter}_x / \pi${where}", rf"${grid.letter}_y / \pi$"


def _columns(grid: Grid, zone: Zone) -> tuple[np.ndarray, np.ndarray, dict[float, str]]:
    """The columns of a spectrum's map: their edges, each one's momentum, and the ticks.

    A path through the zone is cut wherever another momentum becomes the nearest. Scattering
    vectors don't repeat from zone to zone, so each has a column of its own.
    """
    if grid.letter == "Q":
        order, ticks = by_length(grid, zone)
        return np.arange(len(order) + 1) - 0.5, order, ticks
    path = zone.path(2000 + 8 * max(grid.torus.shape))
    nearest = zone.nearest(grid.torus, grid.twist, (path.k[1:] + path.k[:-1]) / 2)
    starts = np.flatnonzero(np.diff(nearest, prepend=-1))
    return np.append(path.distances[starts], path.distances[-1]), nearest[starts], path.corners


def _draw_spectrum(
    panel: Axes, row: Row, y: str, grid: Grid, zone: Zone, values: np.ndarray, scale: ScalarMappable
) -> Labels:
    frequency = frequency_of(row, y) or "omega"
    omega, order = np.unique(row[frequency], return_index=True)
    if len(omega) < 2:
        raise InputError(f"a map of a spectrum needs at least two values of {frequency}")
    edges = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    columns, _, ticks = _columns(grid, zone)
    _fill(panel, [columns, edges], values[:, order], scale)
    panel.set_xticks(list(ticks), list(ticks.values()))
    if grid.letter != "Q":
        return f"${grid.letter}$", label(frequency)
    panel.tick_params("x", labelrotation=90, labelsize=7)
    return r"$Q / \pi$", label(frequency)


def _fill(
    panel: Axes, edges: Sequence[np.ndarray], values: np.ndarray, scale: ScalarMappable
) -> QuadMesh:
    # As an image, since a vector file of many cells is large and shows seams.
    mesh = panel.pcolormesh(*edges, values.T, cmap=scale.cmap, rasterized=True)
    mesh.set_norm(scale.norm)
    panel.tick_params(direction="out", top=False, right=False)
    return mesh
