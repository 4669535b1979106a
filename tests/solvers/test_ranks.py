import json
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from tests.helpers import json_rows, needs, python

POTENTIAL = {"V": 1.2, "beta": "1/3", "phi": 0.7}
KANE_MELE = {"t2": 0.2, "flux": 1.2, "time_reversal": True, "momentum": "0x1"}
OBSERVABLES = [
    "double_occupancy",
    "density",
    "spin_structure",
    "charge_structure",
    "spectral_function",
]
SPINS = {"observables": ["spin_correlation", "drude_weight"], "distances": [1]}
CHARGES = {"observables": ["pair_vertex", "static_charge_susceptibility"], "distances": [1]}
RASHBA = "0.3 cdag_up[0] c_down[1] - 0.3 cdag_down[0] c_up[1] + h.c. + 0.2 Sx[0] Sx[1]"
BONDS = [{"from": 0, "to": 0, "R": [1], "t": 1}, {"from": 1, "to": 1, "R": [1], "t": 0.4}]
HUND = {"cell": {"vectors": [[1]], "sites": [{}, {"energy": 0.3}], "bonds": BONDS}}
HUND |= {"atoms": [[0, 1]], "twist": 0.5}
PROBLEMS = [
    ("levels", {"L": 8, "U": 4, "up": 4, "down": 3, "momentum": 2, "count": 2}),
    ("levels", {"L": 6, "U": -3, "twist": 0.4, "count": 3, **POTENTIAL}),
    ("levels", {"L": 4, "U": 4, "up": 1, "down": 2}),  # fewer rows than ranks
    ("levels", {"L": "3x2", "U": 20, "momentum": "0x0"}),
    (
        "run",
        {
            "L": 4,
            "Nc": 2,
            "U": 3,
            "t2": 0.3,
            "V": 1,
            "beta": "1/4",
            "phi": 0.3,
            "particles": 3,
            "observables": OBSERVABLES,
            "omega": [-1, 0.5],
            "eta": 0.3,
        },
    ),
    ("levels", {"lattice": "honeycomb", "L": "(1,1)x(-1,2)", "U": 3, "U1": 0.5, **KANE_MELE}),
    ("run", {"L": 4, "U": 3, "observables": OBSERVABLES, "omega": [-1, 0.5], "eta": 0.3}),
    ("run", {"L": 4, "U": 3, "particles": 3, "terms": RASHBA, **SPINS}),
    ("run", {"L": 2, "U": 3, "JH": 0.5, "particles": 4, **CHARGES, **HUND}),
]


@pytest.mark.parametrize(("matrix", "ranks"), [("shell", 3), ("assembled", 2)])
def test_one_block_across_ranks(ranks, matrix):
    needs("slepc4py")
    cases = [
        (command, keys | {"basis": basis, "matrix": matrix})
        for command, keys in PROBLEMS
        for basis in ("momentum", "site")
    ]
    program = Path(__file__).with_name("ranks_program.py")
    results = json.loads(python(program, json.dumps(cases), ranks=ranks).stdout)
    for number, shared in enumerate(results):
        command, keys = PROBLEMS[number // 2]
        alone = getattr(hpcclust, command)(**keys)
        assert [row["energy"] for row in shared] == pytest.approx(alone.column("energy"), abs=1e-10)
        for name in keys.get("observables", []):
            assert np.array(shared[0][name]) == pytest.approx(alone[0][name], abs=1e-7), name


@pytest.mark.parametrize("backend", ["slepc", "scipy"])
def test_a_scan_is_the_same_on_any_number_of_ranks(backend):
    needs("slepc4py")
    job = "run", "L=24", "Nc=[1,2,8]", "U=[4,-2]", "t2=0.2", "filling=[1,0.7]", f"backend={backend}"
    one, two, three = (json_rows(*job, ranks=ranks) for ranks in (1, 2, 3))
    assert len(one) == 12
    for name in ("energy", "mu", "charge_gap"):
        for other in (two, three):
            assert [row[name] for row in other] == pytest.approx(
                [row[name] for row in one], abs=1e-10
            )


def test_the_reference_operators_on_three_ranks():
    every = json.loads((Path(__file__).parents[1] / "reference.json").read_text())
    cases = [case for case in every if case["group"] in ("operators", "hund", "spin-orbit")]
    program = """
import json, sys, numpy as np, hpcclust
for case in json.loads(sys.argv[1]):
    row = hpcclust.solve(**case["job"])
    for name, value in case["expect"].items():
        np.testing.assert_allclose(row[name], value, rtol=0, atol=1e-7, err_msg=name)
print("agreed")
"""
    assert len(cases) == 6
    assert python("-c", program, json.dumps(cases), ranks=3).stdout.count("agreed") == 3


def test_a_rank_starts_petsc_without_the_others():
    needs("slepc4py")
    program = """
from mpi4py import MPI
import hpcclust
if MPI.COMM_WORLD.rank == 1:
    print(hpcclust.solve(L=4, U=4, matrix="shell", backend="slepc", comm=MPI.COMM_SELF).energy)
"""
    printed = python("-c", program, ranks=2, timeout=60).stdout
    assert float(printed) == pytest.approx(hpcclust.solve(L=4, U=4).energy, abs=1e-10)


def test_a_block_too_large_for_one_rank_is_shared():
    needs("slepc4py")
    job = "levels", "L=14", "U=4", "up=7", "down=6", "momentum=4"
    need = json_rows("plan", *job[1:])[0]["memory"]
    limit = f"memory={need // 2**20 - 10}MiB"
    refused = python("-m", "hpcclust", *job, limit, status=2)
    assert "ranks" in refused.stderr
    (shared,), (alone,) = json_rows(*job, limit, ranks=2), json_rows(*job)
    assert shared["energy"] == pytest.approx(alone["energy"], abs=1e-10)


def test_no_rank_holds_the_whole_vector():
    program = """
from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.basis import momentum_basis, site_basis
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.shell import Shell
from hpcclust.model.charges import Charges
from hpcclust.model.interaction import Interaction
from hpcclust.model.one_body import one_body_matrices
from hpcclust.model.superclusters import partition
from hpcclust.parallel import world
from tests.models import model_of

model = model_of(L=12)
(pattern,) = partition(model).patterns
h = one_body_matrices(model, pattern, [0])[0, 0]
for basis in momentum_basis(pattern), site_basis(pattern, h):
    block = Block(basis.conserved, Charges(11, 6), 0, comm=world())
    H = operators.fast_terms(block, [basis.matrix(h)], basis.densities(Interaction((4.0,))))
    shell = Shell(H, planes=1)
    shares = world().gather(len(shell._source) / block.dimension)
    if shares:
        print(max(shares))
"""
    shares = python("-c", program, ranks=3, cwd=Path(__file__).parents[2]).stdout.split()
    assert len(shares) == 2
    assert max(map(float, shares)) < 0.56
