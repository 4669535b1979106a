"""Array observables of a sampled block, from thermally typical states.

The trace of exp(-H/T) A over the levels that aren't solved is the mean of ⟨T|A|T⟩, where
|T⟩ = exp(-H/2T)|r⟩ for each random vector r. Each such state serves one temperature only.
"""

from collections.abc import Sequence

import numpy as np

from hpcclust.ensembles.thermal import ENERGY, FEATURES, SAMPLE, excitations
from hpcclust.hamiltonian.block import Block
from hpcclust.observables.features import Depth, FeatureLayout, measure
from hpcclust.observables.sampling import KeptLanczos, SampledBlock, by_lapack, is_small
from hpcclust.observables.sector import exact_levels, level_rows
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.problem import Problem

# What the last steps may still change in a sample's part of a trace, relative to the block's Z.
_SETTLED = 1e-4


def typical_rows(
    problem: Problem,
    block: Block,
    layout: FeatureLayout,
    depth: Depth,
    temperatures: Sequence[float],
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A block's levels without their features, and for each T the rows that give its features."""
    if is_small(block):
        rows = exact_levels(by_lapack(problem), block, layout, depth)[0]
        return rows[:, :FEATURES], [rows] * len(temperatures)
    sampled, samples = SampledBlock(problem, block), problem.solver.samples
    solved, planes = len(sampled.energies), sampled.hamiltonian.planes
    levels, states = [], [sampled.states]
    with problem.linear_map(sampled.hamiltonian) as applied:
        for sample, state in enumerate(sampled.random_states()):
            lanczos = KeptLanczos(applied, to_planes(state, planes), planes)
            coefficients = cooled(sampled, lanczos, temperatures)
            states.append(lanczos.basis() @ coefficients * np.sqrt(sampled.rest / samples))
            no_probes = np.empty((len(coefficients), 0))
            levels.append(sampled.sample_rows(layout, sample, lanczos, no_probes))
    every = np.hstack(states)
    del states
    # A typical state carries its own Boltzmann weight, counted from the lowest level.
    energies = np.append(sampled.energies, np.full(every.shape[1] - solved, sampled.energies[0]))
    weights = np.linalg.norm(every, axis=0) ** 2
    rows = level_rows(
        block, layout, energies, measure(problem, block, every, layout, depth), weights
    )
    rows[solved:, SAMPLE] = np.repeat(np.arange(samples), len(temperatures))
    count = len(temperatures)
    by_temperature = [np.vstack([rows[:solved], rows[solved + n :: count]]) for n in range(count)]
    return np.vstack([rows[:solved, :FEATURES], *levels]), by_temperature


def cooled(
    sampled: SampledBlock, lanczos: KeptLanczos, temperatures: Sequence[float]
) -> np.ndarray:
    """[step, T]: exp(-(H - E_0)/2T)|r⟩ in the Lanczos basis. The run goes on until it settles."""

    def coefficients() -> np.ndarray:
        energies, vectors = lanczos.ritz()
        above = np.maximum(energies, sampled.energies[-1]) - sampled.energies[0]
        factors = np.exp(-np.divide.outer(above, temperatures) / 2)
        return np.asarray(vectors @ (vectors[0, :, None] * factors))

    sampled.converge_partition_sum(lanczos)
    now = coefficients()
    for _ in sampled.rounds(lanczos):
        before, now = now, coefficients()
        change = np.linalg.norm(now - np.pad(before, ((0, len(now) - len(before)), (0, 0))), axis=0)
        size = np.linalg.norm(now, axis=0)
        if (change * size <= _SETTLED * (size**2 + 1 / sampled.rest)).all():
            break
    return coefficients()


def summed_at(T: float, rows: np.ndarray, samples: int) -> np.ndarray:
    """Sum rows into one for the exact levels and one for each sample, valid at this T alone."""
    lowest = rows[:, ENERGY].min()
    above = excitations(rows[:, ENERGY], lowest)
    sums = np.zeros((samples + 1, rows.shape[1]))
    np.add.at(sums, rows[:, SAMPLE].astype(int) + 1, np.exp(-above / T)[:, None] * rows)
    sums[:, ENERGY], sums[:, SAMPLE] = lowest, np.arange(-1, samples)
    return sums
