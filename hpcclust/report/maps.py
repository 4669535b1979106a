"""Colour maps: a field on a box, or A(k, ω) along a path through the zone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator, MultipleLocator

from hpcclust.errors import InputError
from hpcclust.report.labels import label
from hpcclust.report.parameters import axes
from hpcclust.report.zone import across_zone, path_through_zone
from hpcclust.results import Row


def colour_scale(rows: Sequence[Row], y: str, *, log: bool) -> ScalarMappable:
    """One scale for all panels, so that they can be compared."""
    low = min(float(np.min(_shown(row, y))) for row in rows)
    high = max(float(np.max(_shown(row, y))) for row in rows)
    colours = "magma" if y == "spectral_function" else "viridis"
    if log:
        if high <= 0:
            raise InputError(f"{y} is nowhere positive, so it has no logarithmic scale")
        return ScalarMappable(LogNorm(max(low, 1e-4 * high), high, clip=True), colours)
    if high - low < 1e-7:
        # A uniform field: don't blow its rounding up into a pattern.
        low, high = low - 0.05, high + 0.05
    if y == "spectral_function":
        # On a linear scale the peaks leave the shadow bands black.
        return ScalarMappable(PowerNorm(0.5, 0, high), colours)
    return ScalarMappable(Normalize(low, high), colours)


def draw_map(panel: Axes, row: Row, y: str, scale: ScalarMappable) -> tuple[str, str]:
    """Returns the labels of the two axes."""
    if y == "spectral_function":
        return _draw_spectrum(panel, row, scale)
    values = _shown(row, y)
    panel.set_aspect("equal")
    if y == "density":
        centres = [np.arange(side, dtype=float) for side in values.shape]
        widths = [1.0, 1.0]
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 4, 5], integer=True, min_n_ticks=1))
    else:
        twist = axes(row["twist"]) if y == "momentum_distribution" else (0.0, 0.0)
        zones = [across_zone(*axis) for axis in zip(values.shape, twist, strict=False)]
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
    return _box_labels(y, sliced=np.ndim(row[y]) == 3)


def _shown(row: Row, y: str) -> np.ndarray:
    values = np.asarray(row[y], float)
    if y == "spectral_function":
        return values[tuple(path_through_zone(values.shape[:-1], axes(row["twist"])).indices)]
    return values[:, :, 0] if values.ndim == 3 else values


def _box_labels(y: str, *, sliced: bool) -> tuple[str, str]:
    if y == "density":
        return "$x$" + " (at $z = 0$)" * sliced, "$y$"
    k = "k" if y == "momentum_distribution" else "q"
    return rf"${k}_x / \pi$" + " (at $j_z = 0$)" * sliced, rf"${k}_y / \pi$"


def _draw_spectrum(panel: Axes, row: Row, scale: ScalarMappable) -> tuple[str, str]:
    omega, order = np.unique(row["omega"], return_index=True)
    if len(omega) < 2:
        raise InputError("a map of the spectral function needs at least two values of omega")
    path = path_through_zone(np.shape(row["spectral_function"])[:-1], axes(row["twist"]))
    edges = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    _fill(panel, [path.edges, edges], _shown(row, "spectral_function")[:, order], scale)
    panel.set_xticks(list(path.corners), list(path.corners.values()))
    return "$k$", label("omega")


def _fill(
    panel: Axes, edges: Sequence[np.ndarray], values: np.ndarray, scale: ScalarMappable
) -> None:
    # As an image, since a vector file of many cells is large and shows seams.
    mesh = panel.pcolormesh(*edges, values.T, cmap=scale.cmap, rasterized=True)
    mesh.set_norm(scale.norm)
    panel.tick_params(direction="out", top=False, right=False)
