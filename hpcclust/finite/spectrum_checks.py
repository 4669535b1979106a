"""Refusals of spectra that a model, or a point of it, doesn't define."""

from collections.abc import Sequence

from hpcclust.errors import InputError
from hpcclust.job import OBSERVABLES, SPECTRA, Measure, Point


def check_spectra(points: Sequence[Point], measure: Measure) -> None:
    """Refuses undefined spectra. The points share a model, and are all at T = 0 or all above."""
    model = points[0].model
    for name in (name for name in measure.observables if name in SPECTRA):
        if "cluster_q" not in OBSERVABLES[name].axes:
            _check_fermi_level(points)
        elif model.step:
            raise InputError(
                f"{name} needs the default step, for which adding one of the cluster's q keeps a "
                "momentum in its cluster: leave step out"
            )
    if "self_energy" in measure.observables and (model.potential or model.open_ends):
        cause = "a potential mixes" if model.potential else "open ends mix"
        raise InputError(
            f"self_energy needs G to be diagonal in k, and {cause} momenta. "
            "green_function gives G(k, k)"
        )
    if measure.imaginary_spectra and isinstance(measure.matsubara, int) and not points[0].T:
        raise InputError(
            f"matsubara = {measure.matsubara} counts frequencies (2n + 1)πT, so it needs T > 0. At "
            "T = 0 list them, such as matsubara = { start = 0.1, stop = 6.3, num = 32 }"
        )


def _check_fermi_level(points: Sequence[Point]) -> None:
    if any(point.T and point.given == "filling" and point.value in (0, 2) for point in points):
        raise InputError(
            "at T > 0, filling 0 or 2 has an infinite mu, from which omega can't be measured"
        )
    if any(point.spins for point in points):
        raise InputError("up and down leave no mu from which to measure omega: give particles")
