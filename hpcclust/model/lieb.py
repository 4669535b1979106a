"""The block that holds the ground state of a half-filled bipartite cluster, by Lieb's theorem.

Turning the down spins into holes, with a sign on one sublattice, makes U attractive and gives them
the conjugate of the up spins' hopping. A ground state is then a positive matrix of up states by
down states (Lieb, Phys. Rev. Lett. 62, 1201). So it overlaps the unit matrix, and shares its
quantum numbers: those of the state in which each site has one spin, with Marshall's sign.
"""

import numpy as np

from hpcclust.model.cell_symmetry import ROUNDING
from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.one_body import one_body_matrices
from hpcclust.model.superclusters import Pattern


def singlet_momentum(model: Model, pattern: Pattern, K_index: int, charges: Charges) -> int | None:
    """The total momentum of a spin-flip-even ground state; None if the theorem doesn't apply."""
    is_hubbard = model.has_su2 and model.interaction.is_plain and model.interaction.U[0] > 0
    if not (is_hubbard and charges.is_balanced and charges.particles == pattern.orbitals):
        return None
    to_sites, conserved = pattern.to_sites, pattern.conserved
    in_momenta = one_body_matrices(model, pattern, np.array([K_index]))[0, 0]
    hops = to_sites.conj().T @ in_momenta @ to_sites
    hops -= np.trace(hops) / len(hops) * np.eye(len(hops))
    signs = _sublattices(np.abs(hops) > ROUNDING * model.energy_scale)
    if signs is None or signs.sum():
        return None
    # The sublattice sign must shift every orbital's momentum by the same amount.
    to, start = np.nonzero(np.abs(to_sites * signs @ to_sites.conj().T) > 1e-9)
    shift, *others = np.unique(conserved.subtract[conserved.of[to], conserved.of[start]])
    shifts = [shift] * (pattern.orbitals // 2)
    return None if others else int(conserved.total(np.append(conserved.of, shifts)))


def _sublattices(is_bond: np.ndarray) -> np.ndarray | None:
    """±1 for each site, opposite at the two ends of every bond; None if that is impossible."""
    signs = np.zeros(len(is_bond), int)
    while not signs.all():
        reached = np.sign(is_bond @ signs) * (signs == 0)
        if reached.any():
            signs -= reached
        else:
            signs[np.abs(signs).argmin()] = 1
    return None if (is_bond & (signs[:, None] == signs)).any() else signs
