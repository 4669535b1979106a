"""TeNPy's two-site DMRG on a chain, at one bond dimension after another."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Chain as TenpyChain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfFermionSite

from hpcclust.references.chain import Chain
from hpcclust.references.solvable import atomic_limit, atomic_occupations, two_sites

# A round is one sweep of a finite chain, and this many new sites on an infinite one.
SITES_A_ROUND = 16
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


def stages(chain: Chain, particles: int | None, ramp: Sequence[int]) -> list[Stage]:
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
        engine = _engine(chain, particles)
        for chi in ramp:
            engine.trunc_params["chi_max"] = chi
            if particles is None:
                _anneal(engine, chain, 0.2 if done else 1.0)
            # Only the last two stages enter the result; the others prepare them.
            done.append(_sweep(engine, chain, chi, MOST_ROUNDS if 4 * chi > ramp[-1] else WINDOW))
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


def _engine(chain: Chain, particles: int | None) -> Any:
    model = _tenpy_model(chain, pair_field=0.0 if particles is None else None)
    state = _product_state(model, chain, chain.sites if particles is None else particles)
    sweeps = math.ceil(SITES_A_ROUND / (2 * chain.sites)) if chain.infinite else 1
    options = {
        "mixer": True,
        "mixer_params": {"amplitude": 1e-3, "decay": 2.0, "disable_after": 2 * sweeps},
        "trunc_params": {"svd_min": 1e-7},
        "N_sweeps_check": sweeps,
        "combine": True,
    }
    if chain.infinite:
        options |= {"update_env": 0, "diag_method": "lanczos"}
    return TwoSiteDMRGEngine(state, model, options)


def _sweep(engine: Any, chain: Chain, chi: int, most_rounds: int) -> Stage:
    engine.mixer_activate()
    while engine.mixer is not None:
        engine.run_iteration()
    energies, fillings = [], []
    resolution = (1e-8 if chain.infinite else 1e-11) * chain.energy_scale
    for rounds in range(1, most_rounds + 1):
        energy, state = engine.run_iteration()
        energies.append(float(energy.real) / (1 if chain.infinite else chain.sites))
        fillings.append(_filling(state))
        truncation_energy = float(np.max(np.abs(engine.E_trunc_list)))
        spread = float(np.ptp(energies[-WINDOW:]))
        if rounds >= WINDOW and spread <= truncation_energy / 10 + resolution:
            break
    # A slow approach goes as a power of the rounds, and has about this much left to go.
    remaining = max(1, len(energies) / 2)
    return Stage(
        chi,
        energies[-1],
        fillings[-1],
        truncation_error=float(np.max(engine.trunc_err_list)),
        truncation_energy=truncation_energy,
        drift=remaining * spread + resolution,
        filling_drift=remaining * float(np.ptp(fillings[-WINDOW:])),
        settled=spread <= truncation_energy + 1e-6 * chain.energy_scale,
    )


def _filling(state: Any) -> float:
    return float(np.mean(state.expectation_value("Ntot").real))


def _anneal(engine: Any, chain: Chain, strongest: float) -> None:
    """Sweep with a pair field that fades. H conserves N, so without it N would never change."""
    unperturbed = engine.env.H
    field = strongest
    while field > 0.01:
        engine.env.H = _tenpy_model(chain, pair_field=field * chain.energy_scale).H_MPO
        engine.run_iteration()
        field /= 1.3
    engine.env.H = unperturbed


def _tenpy_model(chain: Chain, *, pair_field: float | None) -> Any:
    """The chain as TeNPy's model, which conserves N if `pair_field` is None."""
    site = SpinHalfFermionSite(cons_N="N" if pair_field is None else None, cons_Sz="Sz")
    ends = ("periodic", "infinite") if chain.infinite else ("open", "finite")
    lattice = TenpyChain(chain.sites, site, bc=ends[0], bc_MPS=ends[1])
    terms = CouplingModel(lattice)
    terms.add_onsite(np.array(chain.potential), 0, "Ntot")
    terms.add_onsite(chain.U, 0, "NuNd")
    if pair_field:
        terms.add_onsite(pair_field, 0, "Cu Cd", plus_hc=True)
    for (a, b), amplitude in chain.hoppings.items():
        # A twist of π must not make the arithmetic complex.
        value = amplitude if abs(amplitude.imag) > 1e-15 * abs(amplitude) else amplitude.real
        for create, destroy in (("Cdu", "Cu"), ("Cdd", "Cd")):
            terms.add_local_term(value, [(create, [a, 0]), (destroy, [b, 0])], plus_hc=True)
    return MPOModel(lattice, terms.calc_H_MPO())


def _product_state(model: Any, chain: Chain, particles: int) -> Any:
    occupations = atomic_occupations(chain, particles)
    singles = occupations.count(1)
    ups = chain.spins(particles)[0] - occupations.count(2)
    # The up spins are spread evenly among the singly occupied sites, starting with the first.
    spins = ("up" if (n * ups) % singles < ups else "down" for n in range(singles))
    labels = [
        next(spins) if count == 1 else ("full" if count else "empty") for count in occupations
    ]
    return MPS.from_lat_product_state(model.lat, [[label] for label in labels])
