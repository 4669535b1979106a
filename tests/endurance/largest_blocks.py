"""The solver's objects and the kernel's messages at Nc = 20 and 22, without their vectors' memory.

`make test-largest` runs this. It takes a few minutes and 8 GiB. The blocks that need 64-bit indices
are built if this PETSc has them, and must be refused if it hasn't.
"""

import numpy as np
import pytest

from hpcclust.solvers.krylov import SMALLEST_SUBSPACE, WHOLE_SUBSPACE
from hpcclust.solvers.slepc import libraries
from tests.solvers.test_indices import built_on_untouched_pages


@pytest.mark.parametrize(
    ("L", "particles", "subspace", "ranks", "messages"),
    [
        (20, 10, SMALLEST_SUBSPACE, 4, True),
        (20, 10, WHOLE_SUBSPACE, 15, False),
        (22, 7, SMALLEST_SUBSPACE, 3, True),
        (22, 8, SMALLEST_SUBSPACE, 3, True),
        (22, 11, SMALLEST_SUBSPACE, 12, False),
    ],
)
def test_slepc_and_mpi_can_hold_a_block(L, particles, subspace, ranks, messages):
    case = {"L": L, "up": particles, "down": particles, "subspace": subspace, "messages": messages}
    (built,) = built_on_untouched_pages([case], ranks, timeout=900)
    if L == 22 and particles > 7 and libraries()[0].IntType == np.int32:
        assert ["needs indices past" in text for text in built["refusals"]] == [True] * ranks
        return
    print(built)
    assert built["bytes"] >= 8 * (subspace + 1) * built["dimension"]
    assert built["planned_share"] < 2**31
    if messages:
        assert 0 < built["message"] <= built["planned_share"]
