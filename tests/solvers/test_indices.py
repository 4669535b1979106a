import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hpcclust
from hpcclust.hamiltonian.block import Block
from hpcclust.job import Solver
from hpcclust.model.charges import Charges
from hpcclust.model.superclusters import partition
from hpcclust.solvers.cost import choose_method
from hpcclust.solvers.indices import longest_vector
from tests.helpers import needs, python
from tests.models import model_of


def built_on_untouched_pages(cases, ranks, timeout=120):
    program, root = "tests.solvers.largest_program", Path(__file__).parents[2]
    done = python("-m", program, json.dumps(cases), ranks=ranks, cwd=root, timeout=timeout)
    return json.loads(done.stdout)


@pytest.fixture(autouse=True)
def _with_32_bit_indices():
    needs("slepc4py")
    from hpcclust.solvers.slepc import libraries

    if libraries()[0].IntType != np.int32:
        pytest.skip("this PETSc has 64-bit indices")


def test_a_block_past_petscs_indices_fits_no_number_of_ranks():
    job = {"L": 20, "U": 4, "V": 1, "beta": "1/2"}
    plan = hpcclust.plan(**job, memory="8GiB", ranks=1024)
    assert (plan["fits"], plan["memory"] < plan["memory_limit"]) == (False, True)
    assert "--with-64-bit-indices" in plan["problem"]
    with pytest.raises(hpcclust.InputError, match="32-bit indices"):
        hpcclust.solve(**job, memory="4096GiB")


def test_a_share_past_petscs_indices_gets_a_wider_group():
    job = {"L": 20, "U": {"start": 1, "stop": 8, "num": 8}, "memory": "1024GiB"}
    assert "use more ranks" in hpcclust.plan(**job, ranks=2)["problem"]
    plan = hpcclust.plan(**job, ranks=4)
    assert (plan["fits"], plan["largest_group"]) == (True, 4)
    assert "ARPACK" in hpcclust.plan(**job, backend="scipy")["problem"]


def test_a_whole_subspace_needs_a_wider_group():
    job = {"L": 20, "U": 4, "memory": "1024GiB", "eigensolver": "krylov-schur"}
    assert "use more ranks" in hpcclust.plan(**job, ranks=12)["problem"]
    assert hpcclust.plan(**job, ranks=16)["fits"]


@pytest.mark.parametrize(
    ("L", "particles", "up"), [(12, 12, 6), (12, 8, None), ("4x4", 12, 8), (20, 20, 10)]
)
def test_the_plan_bounds_every_block_and_share(L, particles, up):
    model, charges = model_of(L=L, U=4), Charges(particles, up)
    (pattern,) = partition(model).patterns
    method = choose_method(model, pattern, 0, charges, Solver(basis="momentum"))
    for ranks in (2, 3, 17, 256):
        whole, share = longest_vector(method, ranks)
        for momentum in (0, 1, method.blocks // 2):
            block = Block(pattern.conserved, charges, momentum, comm=SimpleNamespace(size=ranks))
            assert block.dimension <= whole
            assert np.bincount(block.owners, block.row_lengths).max() <= share
    alone = Block(pattern.conserved, charges, 0, parity=int(charges.is_balanced))
    assert alone.dimension <= longest_vector(method, 1)[1]


def test_slepc_takes_the_largest_blocks_or_refuses_them_on_every_rank():
    half_filled = {"L": 20, "up": 10, "down": 10, "subspace": 2}
    taken = [half_filled, {"L": 22, "up": 7, "down": 7, "subspace": 2}]
    refused = [
        half_filled | {"options": [("bv_type", "svec")]},
        half_filled | {"options": [("eps_ncv", 16)]},
        {"L": 22, "up": 8, "down": 7, "subspace": 2},
    ]
    results = built_on_untouched_pages(taken + refused, ranks=3)
    for built in results[: len(taken)]:
        assert 3 * built["dimension"] > 2**31
        assert built["bytes"] >= 3 * 8 * built["dimension"]
        assert built["peak"] < 2**30
    for refusal in results[len(taken) :]:
        assert ["needs indices past" in text for text in refusal["refusals"]] == [True] * 3
