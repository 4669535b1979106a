"""TeNPy's two-site DMRG on a chain, a *round* of sweeps at a time, with checkpoints.

A checkpoint holds each finished round's numbers, and the state after the last of them. A solve that
is run again is given those numbers in turn, so it takes the same path, and then sweeps on.
"""

import io
import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import tenpy
from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
from tenpy.models.lattice import Chain as TenpyChain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import SpinHalfFermionSite
from tenpy.tools.hdf5_io import load_from_hdf5, save_to_hdf5

from hpcclust._version import VERSION
from hpcclust.references.chain import Chain
from hpcclust.references.solvable import atomic_occupations
from hpcclust.solvers.resuming import Arrays, Checkpoint

# A round is one sweep of a finite chain, and this many new sites on an infinite one.
SITES_A_ROUND = 16


class Round(NamedTuple):
    """Where a round ended. The energy is per site."""

    energy: float
    filling: float  # NaN while the mixer is on
    truncation_error: float  # the largest weight that one update discards
    truncation_energy: float  # the most that discarding it costs
    is_mixing: bool


class Engine:
    """One solve, with N `particles`, or any N for None. `step` names it in the checkpoint."""

    def __init__(
        self, chain: Chain, particles: int | None, checkpoint: Checkpoint, step: str
    ) -> None:
        self._chain, self._particles, self._checkpoint = chain, particles, checkpoint
        self._step = f"{step}, hpcclust {VERSION}, TeNPy {tenpy.__version__}"
        self._saved = dict(checkpoint.arrays(self._step) or {})
        self._rounds: list[Round] = []

    def round(self, chi: int, *, pair_field: float = 0.0, starts_mixer: bool = False) -> Round:
        """Sweep for a round. The *mixer* perturbs the state, and turns itself off after two."""
        if len(self._rounds) < len(self._saved.get("rounds", ())):
            self._rounds.append(Round(*self._saved["rounds"][len(self._rounds)].tolist()))
        else:
            self._rounds.append(self._sweep(chi, pair_field, starts_mixer))
            state = partial(_as_arrays, list(self._rounds), _state_of(self._tenpy))
            self._checkpoint.keep_arrays(self._step, state)
        return self._rounds[-1]

    def finish(self) -> None:
        """Drop the state from the checkpoint, since no more rounds will follow."""
        self._checkpoint.keep_arrays(self._step, {"rounds": np.array(self._rounds)})

    def _sweep(self, chi: int, pair_field: float, starts_mixer: bool) -> Round:
        engine, chain = self._tenpy, self._chain
        engine.trunc_params["chi_max"] = chi
        if starts_mixer:
            engine.mixer_activate()
        was_mixing, unperturbed = engine.mixer is not None, engine.env.H
        if pair_field:
            engine.env.H = _tenpy_model(chain, pair_field=pair_field).H_MPO
        energy, state = engine.run_iteration()
        engine.env.H = unperturbed
        return Round(
            float(energy.real) / (1 if chain.infinite else chain.sites),
            math.nan if was_mixing else float(np.mean(state.expectation_value("Ntot").real)),
            float(np.max(engine.trunc_err_list)),
            float(np.max(np.abs(engine.E_trunc_list))),
            engine.mixer is not None,
        )

    @cached_property
    def _tenpy(self) -> Any:
        chain, particles = self._chain, self._particles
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
        if self._saved:
            engine = _resumed(state, model, options, self._saved.pop("state"))
        else:
            engine = _PollingEngine(state, model, options)
        engine.options.touch(*options, "start_env")  # a part of a solve may not use them all
        engine.checkpoint_to_poll = self._checkpoint
        return engine


class _PollingEngine(TwoSiteDMRGEngine):  # type: ignore[misc]
    """Heeds a signal after each update, since a sweep may outlast the warning of a time limit."""

    checkpoint_to_poll = Checkpoint()

    def post_update_local(self, **update: Any) -> None:
        super().post_update_local(**update)
        self.checkpoint_to_poll.poll()


def _state_of(engine: Any) -> dict[str, Any]:
    """A copy of all that the next round depends on."""
    state, mixer, sites = engine.psi, engine.mixer, range(engine.psi.L)
    ends = {} if state.finite else engine.env.get_initialization_data()
    return {
        "tensors": [state.get_B(site, form=None, copy=True) for site in sites],
        "forms": list(state.form),
        "schmidt_values": [state.get_SL(site).copy() for site in sites],
        "ends": {name: getattr(end, "copy", lambda e=end: e)() for name, end in ends.items()},
        "sweeps": engine.sweeps,
        "mixer": mixer and (mixer.amplitude, mixer.sweep_activated),
        "tolerance": engine.lanczos_params.silent_get("P_tol", None),
        # An infinite chain's energy is the difference from these.
        "last_update": {name: engine.update_stats[name][-1:] for name in ("E_total", "age")},
    }


def _as_arrays(rounds: list[Round], state: dict[str, Any]) -> Arrays:
    import h5py

    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        save_to_hdf5(file, state)
    return {"rounds": np.array(rounds), "state": np.frombuffer(image.getbuffer(), np.uint8)}


def _resumed(state: Any, model: Any, options: dict[str, Any], image: np.ndarray) -> Any:
    import h5py

    with h5py.File(io.BytesIO(image.data), "r") as file:
        saved = load_from_hdf5(file)
    for site, tensor in enumerate(saved["tensors"]):
        state.set_B(site, tensor, saved["forms"][site])
        state.set_SL(site, saved["schmidt_values"][site])
    earlier = {"init_env_data": saved["ends"], "sweeps": saved["sweeps"]}
    engine = _PollingEngine(state, model, options | {"start_env": 0}, resume_data=earlier)
    if saved["mixer"]:
        engine.mixer_activate()
        engine.mixer.amplitude, engine.mixer.sweep_activated = saved["mixer"]
    if saved["tolerance"]:
        engine.lanczos_params["P_tol"] = saved["tolerance"]
    engine.update_stats |= saved["last_update"]
    # Or TeNPy would compute the entropy for its log, which it can't while the mixer is on.
    engine.sweep_stats |= {"E": [math.nan], "S": [math.nan]}
    return engine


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
