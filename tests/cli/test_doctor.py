import json

import numpy as np
import pytest

from hpcclust.cli import checks
from hpcclust.errors import HpcclustError
from hpcclust.parallel import SOLO
from tests.helpers import hpcclust, needs, python


def findings(done):
    return {row["name"]: row for row in json.loads(done.stdout)}


def doctor_without(*modules, **options):
    hide = f"import sys; sys.modules.update(dict.fromkeys({modules}))"
    run = "from hpcclust.cli.main import main; sys.exit(main(['doctor', '--json']))"
    return python("-c", f"{hide}\n{run}", **options)


def test_two_ranks_try_every_library_together_and_leave_nothing(tmp_path):
    needs("slepc4py", "tenpy", "matplotlib")
    found = findings(hpcclust("doctor", "--json", ranks=2, cwd=tmp_path))
    assert {"MPI", "PETSc", "SLEPc", "HDF5", "BLAS", "Numba", "TeNPy"} <= found.keys()
    assert {row["status"] for row in found.values()} == {"ok"}
    assert "ranks: 2" in found["MPI"]["detail"]
    has_mpi = python("-c", "import h5py; print(h5py.get_config().mpi)", ranks=1).stdout
    assert ("wrote one file together" in found["HDF5"]["detail"]) == ("True" in has_mpi)
    assert not list(tmp_path.iterdir())


def test_missing_extras_are_no_failure(tmp_path):
    extras = ("mpi4py", "petsc4py", "slepc4py", "tenpy", "matplotlib")
    found = findings(doctor_without(*extras, cwd=tmp_path))
    assert [name for name in found if found[name]["status"] == "ok"] == ["HDF5", "Numba", "BLAS"]
    assert found["TeNPy"]["status"] == "missing"
    assert "pip install physics-tenpy" in found["TeNPy"]["detail"]


def test_a_library_that_is_broken_on_one_rank_fails_without_a_hang(tmp_path):
    needs("mpi4py")
    (tmp_path / "tenpy.py").write_text(
        "from mpi4py import MPI\nif MPI.COMM_WORLD.rank: raise ImportError('no libfoo.so here')"
    )
    done = hpcclust("doctor", ranks=2, cwd=tmp_path, status=1)
    assert "on rank 1: no libfoo.so here" in done.stdout
    assert done.stdout.count("Broken: TeNPy.") == 1


def test_a_blas_that_is_wrong_in_one_entry_is_caught(monkeypatch):
    def faulty(_, left, right):
        product = left @ right
        product[-1, -1] = np.nextafter(product[-1, -1], np.inf)
        return product

    monkeypatch.setattr("scipy.linalg.blas.dgemm", faulty)
    with pytest.raises(HpcclustError, match="SciPy multiplies matrices wrongly"):
        checks.blas(SOLO)


def test_mpi_libraries_are_told_from_their_companions():
    names = ["libmpi.so.40", "libmpi_mpifh.so.40", "libmpi_cxx.so.40", "libhdf5_openmpi.so.103"]
    lines = [f"7f00-7f01 r-xp 0 fe:00 12   /usr/lib/{name}" for name in (*names, "libmpi.so.40")]
    assert checks.mpi_libraries("\n".join(lines)) == ["/usr/lib/libmpi.so.40"]
    lines.append("7f02-7f03 r-xp 0 fe:00 13   /opt/mpich/lib/libmpich.so.12")
    assert len(checks.mpi_libraries("\n".join(lines))) == 2
