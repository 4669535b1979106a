"""One probe's spectrum while its poles are being collected."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcclust.measuring.poles import Poles
from hpcclust.measuring.probes import Excitation, Probe, Probed
from hpcclust.model.bounds import tie_width


@dataclass(eq=False)
class Spectrum:
    """The poles of a probe, in several *ensembles*: sets of weights for the initial states.

    A Kubo probe has three parts, each with all its channels: every pole times the kernel K; the
    weight at Δ = 0, without K; and the doubt in that weight. See `quantities.KuboSums`.

    Attributes:
        temperatures: The T of each ensemble.
        eta, nodes: The resolution, and the poles that stand for each bin. See `poles`.
    """

    probe: Probe
    on: Probed
    temperatures: Sequence[float]
    eta: float
    nodes: int = 10

    def __post_init__(self) -> None:
        self.size, self._tie = self.probe.size(self.on.pattern), 10 * tie_width(self.on.model)
        channels = self.size * (3 if self.probe.is_kubo else 1)
        self.poles = Poles(channels, len(self.temperatures), self.eta, self.nodes)

    def add(
        self,
        excitation: Excitation,
        costs: np.ndarray,
        strengths: np.ndarray,
        weights: np.ndarray,
        *,
        is_blurred: bool = False,
    ) -> None:
        """Add a pole for each pair of a final and an initial state.

        Args:
            costs, strengths: [final, initial]: E_final - E_initial, and |⟨final|O|initial⟩|².
            weights: [ensemble, initial].
            is_blurred: The energies are those of Lanczos runs, which resolve only η.
        """
        weights = excitation.factor * weights
        kernel = self._kernel if self.probe.is_kubo else None
        for channels, sign, offset in excitation.pole_sets:
            self.poles.add(channels, offset + sign * costs, strengths, weights, kernel)
            if not kernel:
                continue
            for part, window in enumerate(self._windows(costs, is_blurred), start=1):
                elastic = (strengths * window).sum(axis=0, keepdims=True)
                shifted = [channel + part * self.size for channel in channels]
                self.poles.add(shifted, np.zeros(elastic.shape), elastic, weights)

    def _kernel(self, costs: np.ndarray, ensemble: int) -> np.ndarray:
        """tanh(Δ/2T) / Δ. At Δ = 0 it is 1/2T, or nothing if T = 0."""
        T, is_elastic = self.temperatures[ensemble], np.abs(costs) <= self._tie
        costs = np.where(is_elastic, 1.0, costs)
        if not T:
            return np.where(is_elastic, 0.0, 1 / costs)
        return np.where(is_elastic, 0.5 / T, np.tanh(costs / (2 * T)) / costs)

    def _windows(self, costs: np.ndarray, is_blurred: bool) -> list[np.ndarray]:
        """The share of each pole that counts as lying at Δ = 0, and the doubt in that share.

        A blurred peak at 0 is picked out by a window that is 1 there, and whose integral is 0, so
        that a smooth background drops out. A window twice as wide shows how well that works.
        """
        if not is_blurred:
            return [np.abs(costs) <= self._tie]
        bells = [np.exp(-((costs / (width * self.eta)) ** 2) / 2) for width in (1, 2, 4)]
        narrow, wide = (2 * bells[n] - bells[n + 1] for n in (0, 1))
        return [narrow, wide - narrow]
