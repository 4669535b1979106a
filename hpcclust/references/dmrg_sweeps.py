"""TeNPy's two-site DMRG on a chain, at one bond dimension after another."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hpcclust.references.chain import Chain
from hpcclust.references.dmrg_engine import Engine
from hpcclust.references.solvable import atomic_limit, two_sites
from hpcclust.solvers.resuming import NO_CHECKPOINT, Checkpoint

MOST_ROUNDS = 40
# The rounds over which the energy must hold still, once the mixer is off.
WINDOW = 3


@dataclass(frozen=True, slots=True)
class Stage:
    """Where the sweeps ended at one χ. Energies are per site."""

    chi: int
    energy: float
    filling: float
    truncation_error: float = 0.0  # the largest weight that one update discards
    truncation_energy: float = 0.0  # the most that discarding it costs
    drift: float = 0.0  # how far more sweeps might still move the energy
    filling_drift: float = 0.0
    settled: bool = True


def stages(
    chain: Chain, particles: int | None, ramp: Sequence[int], checkpoint: Checkpoint = NO_CHECKPOINT
) -> list[Stage]:
    """Sweep at each χ of the ramp in turn, at the chain's Sᶻ.

    `particles` is N of the chain, or of its unit cell if it is infinite. None lets N vary.
    """
    # TeNPy can't sweep a chain without hopping, or a finite one of two sites.
    if not chain.hoppings:
        return [Stage(1, *atomic_limit(chain, particles))]
    if particles is not None and chain.sites == 2 and not chain.infinite:
        return [Stage(4, *two_sites(chain, particles))]
    done: list[Stage] = []
    with _quiet_tenpy():
        engine = Engine(
            chain, particles, checkpoint, f"{chain}, N = {particles}, chi = {list(ramp)}"
        )
        for chi in ramp:
            if particles is None:
                _anneal(engine, chain, chi, 0.2 if done else 1.0)
            # Only the last two stages enter the result; the others prepare them.
            done.append(_sweep(engine, chain, chi, MOST_ROUNDS if 4 * chi > ramp[-1] else WINDOW))
        engine.finish()
    return done


@contextmanager
def _quiet_tenpy() -> Iterator[None]:
    """TeNPy reports every sweep and doubt. A Stage says what came of them."""
    logger = logging.getLogger("tenpy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="tenpy")
            yield
    finally:
        logger.setLevel(level)


def _sweep(engine: Engine, chain: Chain, chi: int, most_rounds: int) -> Stage:
    last = engine.round(chi, starts_mixer=True)
    while last.is_mixing:
        last = engine.round(chi)
    energies, fillings = [], []
    resolution = (1e-8 if chain.infinite else 1e-11) * chain.energy_scale
    for rounds in range(1, most_rounds + 1):
        last = engine.round(chi)
        energies.append(last.energy)
        fillings.append(last.filling)
        spread = float(np.ptp(energies[-WINDOW:]))
        if rounds >= WINDOW and spread <= last.truncation_energy / 10 + resolution:
            break
    # A slow approach goes as a power of the rounds, and has about this much left to go.
    remaining = max(1, len(energies) / 2)
    return Stage(
        chi,
        last.energy,
        last.filling,
        truncation_error=last.truncation_error,
        truncation_energy=last.truncation_energy,
        drift=remaining * spread + resolution,
        filling_drift=remaining * float(np.ptp(fillings[-WINDOW:])),
        settled=spread <= last.truncation_energy + 1e-6 * chain.energy_scale,
    )


def _anneal(engine: Engine, chain: Chain, chi: int, strongest: float) -> None:
    """Sweep with a pair field that fades. H conserves N, so without it N would never change."""
    field = strongest
    while field > 0.01:
        engine.round(chi, pair_field=field * chain.energy_scale)
        field /= 1.3
