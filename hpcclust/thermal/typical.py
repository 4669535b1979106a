"""Features of a sampled block, from thermally typical states.

The trace of exp(-H/T) A over the levels that aren't solved is the mean of ⟨T|A|T⟩, where
|T⟩ = exp(-H/2T)|r⟩ for each random vector r. Each such state serves one temperature only.
"""

from collections.abc import Sequence

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.measuring.features import Features, Levels
from hpcclust.measuring.rows import ENERGY, SAMPLE, level_rows
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.resuming import Arrays
from hpcclust.thermal.ensemble import excitations
from hpcclust.thermal.sampling import (
    KeptLanczos,
    Rows,
    SampledBlock,
    by_lapack,
    exact_rows,
    is_small,
)

# What the last steps may still change in a sample's part of a trace, relative to the block's Z.
_SETTLED = 1e-4


def typical_rows(
    problem: Problem,
    block: Block,
    wanted: Sequence[Features],
    copies: int,
    temperatures: Sequence[float],
) -> tuple[np.ndarray, list[Rows]]:
    """A block's levels without features, and for each T the rows that give the features there."""

    def compute() -> Arrays:
        levels, by_T = _typical_rows(problem, block, wanted, copies, temperatures)
        named = {f"{n} {own.name}": rows[own] for n, rows in enumerate(by_T) for own in wanted}
        return named | {"levels": levels}

    arrays = problem.checkpoint.once(problem.step_name(block, "typical"), compute)
    numbers = range(len(temperatures))
    return arrays["levels"], [{own: arrays[f"{n} {own.name}"] for own in wanted} for n in numbers]


def _typical_rows(
    problem: Problem,
    block: Block,
    wanted: Sequence[Features],
    copies: int,
    temperatures: Sequence[float],
) -> tuple[np.ndarray, list[Rows]]:
    if is_small(block):
        exact = exact_rows(by_lapack(problem), block, [Levels(), *wanted], copies)
        return exact[Levels()][0], [{own: exact[own][0] for own in wanted}] * len(temperatures)
    sampled, samples, count = (
        SampledBlock(problem, block),
        problem.solver.samples,
        len(temperatures),
    )
    solved, planes = len(sampled.energies), sampled.hamiltonian.planes
    levels = [level_rows(block, copies, sampled.energies, np.empty((solved, 0)))]
    states = [sampled.states]
    with problem.linear_map(sampled.hamiltonian) as applied:
        for sample, state in enumerate(sampled.random_states()):
            lanczos = KeptLanczos(applied, to_planes(state, planes), planes)
            coefficients = cooled(sampled, lanczos, temperatures)
            states.append(lanczos.basis() @ coefficients * np.sqrt(sampled.rest / samples))
            no_probes = np.empty((len(coefficients), 0))
            levels.append(sampled.sample_rows(copies, sample, lanczos, no_probes))
    every = np.hstack(states)
    del states
    # A typical state carries its own Boltzmann weight, counted from the lowest level.
    energies = np.append(sampled.energies, np.full(every.shape[1] - solved, sampled.energies[0]))
    weights = np.linalg.norm(every, axis=0) ** 2
    by_temperature: list[Rows] = [{} for _ in temperatures]
    for own in wanted:
        rows = level_rows(block, copies, energies, own.measure(problem, block, every), weights)
        rows[solved:, SAMPLE] = np.repeat(np.arange(samples), count)
        for number, at_T in enumerate(by_temperature):
            at_T[own] = np.vstack([rows[:solved], rows[solved + number :: count]])
    return np.vstack(levels), by_temperature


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
