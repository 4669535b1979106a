"""The key `eigensolver`, and the names of the methods that results record."""

import json
import signal
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest

import hpcclust
from hpcclust.errors import ConvergenceError, InputError
from hpcclust.solvers import iterations, krylov, slepc
from tests.helpers import needs, python
from tests.scan import counted

BY_SLEPC = {"eigensolver": "krylov-schur"}
RING = {"L": 8, "U": 4, "up": 4, "down": 3, "momentum": 1}
COMPLEX = {"L": 6, "U": -3, "twist": 0.4, "V": 1.2, "beta": "1/3", "phi": 0.7}
DEGENERATE = {"L": "3x3", "U": 4, "up": 2, "down": 2, "momentum": "0x0"}
THREE_STATES = {"L": 3, "U": 4, "up": 1, "down": 2, "momentum": 0}
MEASURED = {"L": 3, "U": 3, "particles": 3, "observables": ["double_occupancy", "spin_structure"]}


@pytest.fixture(autouse=True)
def _with_slepc_in_a_new_folder(tmp_path, monkeypatch):
    needs("slepc4py")
    monkeypatch.chdir(tmp_path)


@contextmanager
def petsc_options(**options):
    database = slepc.libraries()[0].Options()
    for name, value in options.items():
        database[name] = value
    try:
        yield
    finally:
        for name in options:
            del database[name]


def lapacks(keys, count):
    return hpcclust.levels(**keys, count="all").column("energy")[:count]


def recorded_solvers(**keys):
    keys = {"L": 8, "U": 4, "particles": 7} | keys
    hpcclust.run(**keys, output="out.h5")
    with h5py.File("out.h5") as file:
        return set(file["sectors/solver"].asstr()[:][file["sectors/N"][:] == keys["particles"]])


@pytest.mark.parametrize("matrix", ["shell", "assembled"])
@pytest.mark.parametrize(
    "keys", [RING, COMPLEX, DEGENERATE, THREE_STATES, RING | {"up": 2, "U": 300}]
)
def test_slepc_alone_finds_lapacks_levels(keys, matrix, monkeypatch):
    for own_solver in ((iterations, "descend"), (krylov, "Lanczos")):
        monkeypatch.delattr(*own_solver)
    levels = hpcclust.levels(**keys, **BY_SLEPC, matrix=matrix, count=4)
    assert levels.column("energy") == pytest.approx(lapacks(keys, 4), abs=1e-9)


@pytest.mark.parametrize("matrix", ["shell", "assembled"])
def test_slepc_alone_gives_lapacks_observables(matrix):
    (row,), (dense,) = hpcclust.run(**MEASURED, **BY_SLEPC, matrix=matrix), hpcclust.run(**MEASURED)
    for name in ("energy", *MEASURED["observables"]):
        assert row[name] == pytest.approx(dense[name], abs=1e-9)
    assert (row["eigensolver"], "eigensolver" in dense) == ("krylov-schur", False)


def test_slepc_alone_across_ranks():
    one_row = {"L": 4, "U": 4, "up": 0, "down": 2, "basis": "site"}  # so that a rank has none
    one_row |= {"V": 1, "beta": "1/4"}
    levels = [
        RING | {"up": 2, "down": 2, "matrix": "shell"},
        COMPLEX | {"up": 1, "down": 1, "matrix": "assembled"},
        one_row | {"matrix": "shell"},
        one_row | {"matrix": "assembled"},
    ]
    cases = [("levels", keys | BY_SLEPC | {"count": 2}) for keys in levels]
    cases.append(("run", MEASURED | BY_SLEPC | {"matrix": "shell"}))
    program, options = Path(__file__).with_name("ranks_program.py"), "-eps_view ascii:view.txt"
    done = python(program, json.dumps(cases), ranks=2, env={"PETSC_OPTIONS": options})
    *shared, (measured,) = json.loads(done.stdout)
    for keys, rows in zip(levels, shared, strict=True):
        assert [row["energy"] for row in rows] == pytest.approx(lapacks(keys, 2), abs=1e-9)
    (dense,) = hpcclust.run(**MEASURED)
    assert np.array(measured["spin_structure"]) == pytest.approx(dense["spin_structure"], abs=1e-9)
    assert "EPS Object: 2 MPI processes" in Path("view.txt").read_text()


@pytest.mark.parametrize(("matrix", "kind"), [("shell", "python"), ("assembled", "seqaij")])
def test_slepc_heeds_its_options_and_sees_the_energies(matrix, kind):
    views = {"eps_view": "ascii:view.txt", "eps_view_mat0": "ascii:matrix.txt:ascii_info"}
    with petsc_options(eps_ncv=11, eps_monitor="ascii:steps.txt", **views):
        (row,) = hpcclust.levels(**RING, **BY_SLEPC, matrix=matrix)
    assert "(ncv): 11" in Path("view.txt").read_text()
    assert f"type: {kind}" in Path("matrix.txt").read_text()
    steps = Path("steps.txt").read_text().splitlines()
    assert len(steps) > 3
    assert f"{row.energy:.6g}" in steps[-2]


@pytest.mark.parametrize("kind", ["arnoldi", "lobpcg", "gd"])
def test_slepc_can_be_told_to_use_another_of_its_methods(kind):
    with petsc_options(eps_type=kind, eps_view="ascii:view.txt"):
        (row,) = hpcclust.levels(**RING, **BY_SLEPC, matrix="shell")
    assert f"type: {kind}" in Path("view.txt").read_text()
    assert [row.energy] == pytest.approx(lapacks(RING, 1), abs=1e-9)


@pytest.mark.parametrize("options", [{"eps_tol": 1}, {"eps_max_it": 1}])
def test_slepc_stopped_early_gives_an_error(options):
    with petsc_options(**options), pytest.raises(ConvergenceError, match="PETSC_OPTIONS"):
        hpcclust.levels(**RING | {"U": 20}, **BY_SLEPC)


@pytest.mark.parametrize("eigensolver", ["auto", "krylov-schur"])
@pytest.mark.parametrize(
    "options", [{"eps_ncv": 1}, {"eps_target": 0}, {"eps_harmonic": ""}, {"bv_type": "none"}]
)
def test_slepc_refuses_a_bad_option_before_the_first_product(eigensolver, options, monkeypatch):
    monkeypatch.setattr(iterations, "_WORTH_REHEARSING", 0)
    monkeypatch.delattr("hpcclust.hamiltonian.shell.Shell.step")
    with petsc_options(**options), pytest.raises(InputError, match="PETSC_OPTIONS"):
        hpcclust.levels(**RING, eigensolver=eigensolver, matrix="shell")


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({}, {"cg"}),
        ({"backend": "scipy"}, {"cg"}),
        (BY_SLEPC, {"slepc"}),
        (BY_SLEPC | {"L": 4, "particles": 4}, {"lapack"}),
        (BY_SLEPC | {"L": 4, "particles": 4, "matrix": "shell"}, {"slepc"}),
    ],
)
def test_sectors_name_slepc_only_if_it_did_the_work(keys, names):
    assert recorded_solvers(**keys) == names


@pytest.mark.parametrize(
    ("U", "backend", "name"),
    [(4, "slepc", "slepc"), (4, "scipy", "arpack"), (20, "slepc", "lanczos")],
)
def test_a_cross_check_names_its_solver(U, backend, name):
    keys = {"L": 5, "particles": 5, "matrix": "shell", "symmetries": False}
    assert recorded_solvers(**keys, U=U, backend=backend) == {name}


def test_work_is_saved_for_each_eigensolver_apart():
    for keys in ({}, BY_SLEPC, {"eigensolver": "auto"}):
        hpcclust.run(L=4, U=4, matrix="shell", output="out.h5", force=True, **keys)
    with h5py.File("out.h5") as file:
        keys = [json.loads(key) for key in file["models/key"].asstr()[:]]
    assert sorted(key.get("eigensolver", "") for key in keys) == ["", "krylov-schur"]


def test_scipy_has_no_krylov_schur():
    with pytest.raises(InputError, match="needs SLEPc: leave out backend=scipy"):
        hpcclust.solve(L=4, U=4, backend="scipy", **BY_SLEPC)


@pytest.mark.parametrize("matrix", ["shell", "assembled"])
def test_slepc_resumes_from_its_best_vector(matrix, monkeypatch):
    """SLEPc multiplies a stored matrix by itself, so here the signal comes at a restart."""
    restarts, poll = [], iterations.Iterations._poll

    def counting(self):
        restarts[-1] += 1
        if len(restarts) == 2 and restarts[-1] == restarts[0] - 2:
            signal.raise_signal(signal.SIGTERM)
        poll(self)

    def run(output):
        restarts.append(0)
        words = [f"{name}={value}" for name, value in (RING | BY_SLEPC | {"U": 20}).items()]
        counted.run(-1, "SIGTERM", 0, "levels", *words, f"matrix={matrix}", "-o", output)
        return hpcclust.load(output)[0].energy

    monkeypatch.setattr(iterations.Iterations, "_poll", counting)
    whole = run("whole.h5")
    with pytest.raises(SystemExit, match="143"):
        run("out.h5")
    assert run("out.h5") == pytest.approx(whole, abs=1e-9)
    assert restarts[2] < 0.6 * restarts[0]
