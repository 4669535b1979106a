"""The levels of one supercluster with N particles, as the rows of a table.

`WEIGHT` counts the states that a row stands for. `SAMPLE` is the random vector that it came from,
or -1 if the level is exact. The other columns are expectation values times the weight: (Sᶻ)², and
then one set of features.
"""

import numpy as np

from hpcclust.hamiltonian.block import Block

ENERGY, WEIGHT, SAMPLE, SPIN_SQUARED, FEATURES = range(5)


def spin_copies(block: Block, polarised: bool) -> int:
    """2 for a block that stands for its spin-flipped copy too, and otherwise 1."""
    return 1 if polarised or block.charges.is_balanced else 2


def level_rows(
    block: Block,
    copies: float,
    energies: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray | float = 1.0,
) -> np.ndarray:
    """One block's rows, each counted `copies` times. `features` must already be times `weights`."""
    weights = copies * np.broadcast_to(weights, energies.shape)
    exact, spin_squared = np.full(len(energies), -1), weights * block.charges.spin**2
    return np.column_stack([energies, weights, exact, spin_squared, copies * features])
