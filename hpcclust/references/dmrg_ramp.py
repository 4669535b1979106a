"""The *ramp*: the rising bond dimensions χ that DMRG goes through, and its rough cost.

This module doesn't import TeNPy, so planning works without it.
"""

from collections.abc import Sequence

WARM_UP = (16, 32)


def full_ramp(chi: Sequence[int]) -> list[int]:
    """The job's ramp, after a cheap warm-up, and with about half its last χ to extrapolate from."""
    ramp = {*chi, *(small for small in WARM_UP if small < min(chi))}
    if not any(max(chi) < 4 * lower <= 2 * max(chi) for lower in ramp):
        ramp.add(max(1, max(chi) // 2))
    return sorted(ramp)


def warm_up(ramp: Sequence[int]) -> list[int]:
    return [chi for chi in ramp if chi <= WARM_UP[-1]]


def ramp_seconds(ramp: Sequence[int], sites: int, reach: int) -> float:
    """The time for some eight rounds at each χ. The longest bond, `reach`, widens the MPO."""
    updates = 8 * max(16, 2 * sites)
    return updates * reach * sum(0.01 + 0.006 * (chi / 64) ** 2.3 for chi in ramp)


def ramp_bytes(ramp: Sequence[int], sites: int, reach: int) -> int:
    """Memory for the state, two copies to save it, its environments and Lanczos vectors.

    A fifth of each is taken to be nonzero.
    """
    matrices = sites * (3 * 4 + 2 * (2 + 4 * reach)) + 16 * (30 + 10 * reach)
    return 250 * 2**20 + matrices * ramp[-1] ** 2 * 16 // 5
