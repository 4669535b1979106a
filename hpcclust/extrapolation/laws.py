"""What the clusters' errors are likely to be, as hypotheses. docs/error-bars.md explains them."""

from collections.abc import Sequence

import numpy as np

from hpcclust.extrapolation.constants import Constants
from hpcclust.extrapolation.inference import Hypotheses
from hpcclust.extrapolation.shapes import Shapes

# The columns whose error the theory predicts, sign and size.
PREDICTED = ("energy", "entropy", "double_occupancy")
# The values of ln u that are tried, in standard deviations from the expected one.
_TRIED = np.linspace(-3, 3, 13)
# How far an error may exceed its expected size: see `Hypotheses.doubt`.
_WITH_THEORY, _WITHOUT_THEORY = 0.25, 0.5


def predicted_law(shapes: Shapes, name: str, fitted: Constants, *, is_neel: bool) -> Hypotheses:
    """error = u δ₁ + u² (a x + shells of δ₂ + frustration), with one hypothesis for each u."""
    U, g = shapes.bulk.U, shapes.coupling
    strong = g / (1 + g)
    # Among cold spins u² falls as the exchange 4t²/U does. In a metal it levels off.
    spins = shapes.spins
    screening = (1 + (fitted.exchange * g) ** 3) ** (spins / 2)
    screening *= (1 + fitted.screening * g) ** (1 - spins)
    doubt_of_u = fitted.spread * (strong if is_neel else np.log1p(g))
    u = U / screening * np.exp(_TRIED * doubt_of_u)[:, None]
    first, second = shapes.of(name)
    share = np.abs(shapes.free_energy[1]) / shapes.second_order
    second = second / (
        1 + fitted.saturation * strong * share * np.maximum(shapes.is_thin, 1 - spins**2)
    )
    x = shapes.images / _saturation(shapes, fitted)
    slope, size = _slope_and_size(second, x)
    # Spins have no shells, and their number is the same at every twist. A chain's never order.
    survives = 1 / (1 + fitted.moments * g * spins**2 * (shapes.bulk.axes > 1))
    first = first / np.hypot(1, g * spins**2 / 3)

    linear, square, sign, doubt = u, u**2, np.ones(1), strong * fitted.derivative
    if name == "energy":
        doubt = strong
    elif name == "entropy":
        linear, square = u / shapes.bulk.scale, u**2 / shapes.bulk.scale
        doubt = strong * fitted.derivative**0.5
    else:
        # The last factor is d ln u / d ln U. It turns negative where J = 4t²/U takes over.
        linear, square, sign = u / U, 2 * u**2 / U, u / U - strong * (1 - survives)
    shells = [linear * first, square * survives * (second - slope * x)]
    # Free particles don't foresee a frustrated lattice's spin waves, and no cluster is typical.
    irregular = (1 - survives) * (not shapes.bulk.is_symmetric) * spins**2
    slope += irregular * (-shapes.second_order - slope)
    size = max(size, irregular * shapes.second_order)
    images = square * size * x
    frustration = square * fitted.frustration * shapes.second_order * shapes.frustration
    mean = sign * (sum(shells) + square * slope * x + fitted.scatter * strong * frustration)

    thin = images * np.maximum(shapes.is_thin * spins**2, irregular)
    shared = [fitted.spread * term for term in (*shells, images, thin)] + [frustration]
    own = [fitted.scatter * term for term in (*shells, frustration, thin)]
    own.append(fitted.image_scatter * images)
    covariance = _covariance(shapes, shared, own, fitted.drift * survives ** (1 + is_neel))
    # A metal's ground state may hide an order, which neither theory nor calibration has seen.
    width = _WITH_THEORY
    if not (is_neel or shapes.bulk.T):
        width, doubt = _WITHOUT_THEORY, doubt * (1 + spins**0.5)
    return Hypotheses(-(_TRIED**2) / 2, mean, doubt**2 * covariance, width)


def blind_law(
    shapes: Shapes, name: str, images: np.ndarray, unit: float, fitted: Constants, *, is_neel: bool
) -> Hypotheses:
    """Errors with the same shapes, but of unknown sign and size.

    Args:
        images: [cluster], the image sum that this value feels.
        unit: The value's natural size. Errors of the energy have the bands' width for it.
    """
    bulk = shapes.bulk
    # A product of two particles' operators feels its images even without an interaction.
    strong = bulk.strength / (bulk.strength + bulk.scale)
    u = 2 * bulk.scale * (strong if name == "energy" else max(strong, 0.5))
    first, second = shapes.of(name) * [[u], [u**2]] / bulk.scale
    x = images / _saturation(shapes, fitted)
    slope, size = _slope_and_size(second, shapes.images)
    natural = (u / bulk.scale) ** 2 / 40  # u² F₂, as F₂ is about 1/40 over the width
    survives = 1 / (1 + fitted.moments * shapes.coupling * is_neel)
    shells = [first, survives * (second - slope * shapes.images)]
    smooth, frustration = max(natural, size) * x, natural * fitted.frustration * shapes.frustration
    terms = [unit * term[None] for term in (*shells, frustration, smooth)]
    own = [fitted.scatter * term for term in (*terms[:-1], terms[-1] * shapes.is_thin)]
    own.append(fitted.blind_scatter * survives**0.5 * terms[-1])
    covariance = _covariance(shapes, terms, own, fitted.drift * survives / 2)
    return Hypotheses(np.zeros(1), 0 * terms[0], covariance, _WITHOUT_THEORY)


def gap_law(shapes: Shapes, fitted: Constants) -> Hypotheses:
    """A cluster's gap has a level spacing added, which is about U/N at small U."""
    spacing = gap_spacing(shapes)[None]
    own = fitted.scatter * spacing * (1 + shapes.is_thin + 10 * shapes.frustration)
    covariance = _covariance(shapes, [2 * spacing], [own], fitted.drift)
    return Hypotheses(np.zeros(1), spacing, covariance, _WITH_THEORY)


def gap_spacing(shapes: Shapes) -> np.ndarray:
    bulk = shapes.bulk
    return np.asarray(min(bulk.strength or bulk.scale, bulk.scale) / shapes.sites)


def order_law(shapes: Shapes, fitted: Constants, *, is_neel: bool, is_soft: bool) -> Hypotheses:
    """The error of m = √(3 S(q)/N). It is √(3/4N) for free particles, and nearly so for spins.

    Only an order that `is_soft` has spin waves to keep it so. That of a ferromagnet or of charges
    may have any error from that one down to none.
    """
    density = shapes.filling * (2 - shapes.filling)
    strong = shapes.coupling / (1 + shapes.coupling)
    dip = 1 - fitted.order_dip * (4 * strong * (1 - strong)) ** 2
    mean = dip * np.sqrt(3 / 4 * density / shapes.sites)[None]
    spread = fitted.order_dip / 2 * mean * (1 if is_neel and shapes.bulk.axes == 2 else 3)
    if not is_soft:
        mean = spread = mean / 2
    own = [fitted.scatter * spread * (1 + shapes.is_thin), mean * shapes.frustration]
    covariance = _covariance(shapes, [spread], own, fitted.drift)
    return Hypotheses(np.zeros(1), mean, covariance, _WITH_THEORY)


def _saturation(shapes: Shapes, fitted: Constants) -> np.ndarray:
    """A thin cluster's doubled bonds are so strong that their energy levels off."""
    return np.asarray(np.hypot(1, fitted.image_saturation * shapes.images * shapes.is_thin))


def _slope_and_size(errors: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """The mean of errors/x and its root mean square, with most weight on the largest clusters."""
    weights = (x.min() / x) ** 2
    size = np.sqrt(np.average((errors / x) ** 2, weights=weights))
    return float(np.average(errors / x, weights=weights)), float(size) + 1e-30


def _covariance(
    shapes: Shapes, shared: Sequence[np.ndarray], own: Sequence[np.ndarray], drift: float
) -> np.ndarray:
    """[hypothesis, cluster, cluster], from terms that are each by [hypothesis, cluster].

    A `shared` term has an unknown amplitude of about 1, whose correlation between clusters of N
    and N' sites is (N/N')^drift. An oblong cluster counts as a smaller one. An `own` term has an
    amplitude for each cluster.
    """
    sizes = np.log(shapes.cold_images) * shapes.bulk.axes / (shapes.bulk.axes + 1)
    alike = np.exp(-drift * np.abs(sizes[:, None] - sizes))
    together = sum(term[:, :, None] * term[:, None] for term in shared) * alike
    apart = sum(term[:, None] ** 2 for term in own) + 1e-10 * together
    return np.asarray(together + np.eye(len(sizes)) * apart)
