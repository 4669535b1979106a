"""Derive the constants of hpcclust/extrapolation/constants.py, and print them. It takes a minute.

They are the values under which the clusters give the highest probability to the results
that references.csv marks as "fitted".
"""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
from evidence import choices, references
from scipy.optimize import minimize

from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.constants import Constants
from hpcclust.extrapolation.inference import Limit
from hpcclust.extrapolation.series import Series

_OF_ENERGY = "screening saturation image_saturation moments spread drift frustration scatter"
# Each stage's constants, the quantities that fix them, and whether it must do without the theory.
STAGES = [
    (f"{_OF_ENERGY} image_scatter exchange", ("energy",), False),
    ("derivative", ("double_occupancy",), False),
    ("blind_scatter", ("energy", "double_occupancy", "entropy"), True),
    ("order_dip", ("ordered_moment",), False),
]
# The differences among the clusters count too, but less: they can't see an error that all share.
_WEIGHT_OF_CLUSTERS = 0.1

Case = tuple[Series, str, Limit]


def main() -> None:
    fitted = Constants()
    for names, quantities, is_blind in STAGES:
        fitted = best(fitted, names.split(), cases(quantities, is_blind))
    for name, value in asdict(fitted).items():
        print(f"{name}: float = {value:.2g}")


def cases(quantities: Sequence[str], is_blind: bool) -> list[Case]:
    found = []
    for point, quantity, value, error, use in references():
        for rows in choices(point, quantity) if use == "fitted" and quantity in quantities else ():
            series = Series(rows, Bulk(rows[0], ""))
            series.method = "clusters" if is_blind else series.method
            column = "spin_order" if quantity == "ordered_moment" else quantity
            found.append((series, column, Limit(value, error)))
    return found


def best(start: Constants, names: Sequence[str], known: Sequence[Case]) -> Constants:
    def constants(logs: np.ndarray) -> Constants:
        return replace(start, **dict(zip(names, np.exp(logs).tolist(), strict=True)))

    def surprise(logs: np.ndarray) -> float:
        total = float(logs @ logs) / 8  # a weak prior, so that no constant runs to 0 or infinity
        for series, column, limit in known:
            series.fitted = constants(logs)
            posterior = series.posterior(column)
            total -= posterior.log_density(limit) + _WEIGHT_OF_CLUSTERS * posterior.log_evidence
        return total

    first = np.log([getattr(start, name) for name in names])
    return constants(minimize(surprise, first, method="L-BFGS-B", options={"ftol": 1e-4}).x)


if __name__ == "__main__":
    main()
