"""The fitted numbers in the law of a cluster's error. `analysis/calibrate.py` derives them."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Constants:
    """docs/error-bars.md has the formulas in which these stand.

    Attributes:
        screening: How fast the effective interaction u falls below U.
        exchange: The same among cold local moments.
        saturation: How fast the second-order error levels off, in the smallest clusters.
        image_saturation: The same for the image sum.
        moments: How fast local moments wash out the shells of free particles.
        spread: The uncertainty of u, and of each term's amplitude, at strong coupling.
        drift: How fast those amplitudes change with the cluster's size.
        frustration: The size of the error that an ill-fitting order leaves.
        scatter: The share of a shell's error, or of that one, that is each cluster's own.
        image_scatter: The same share of the image sum's error.
        derivative: How much less certain the double occupancy is than the energy. The entropy
            lies midway.
        blind_scatter: Each cluster's own share of an error that no theory predicts.
        order_dip: By how much an ordered moment's error is smaller at intermediate U.
    """

    screening: float = 0.53
    exchange: float = 1.6
    saturation: float = 1.7
    image_saturation: float = 0.51
    moments: float = 7.2
    spread: float = 0.27
    drift: float = 0.55
    frustration: float = 2.2
    scatter: float = 0.22
    image_scatter: float = 0.035
    derivative: float = 2
    blind_scatter: float = 0.041
    order_dip: float = 0.21
