"""The versions that a result file names, so that a result can be reproduced."""

import platform
import sys

from hpcclust._version import VERSION

_LIBRARIES = ("numpy", "scipy", "numba", "mpi4py", "petsc4py", "slepc4py", "tenpy")


def installed_versions() -> dict[str, str]:
    """The version of each library, loaded or not: another rank or run may have used it."""
    from importlib import metadata

    import h5py

    versions = {"hpcclust": VERSION, "python": platform.python_version()}
    versions |= {"h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version}
    for name in _LIBRARIES:
        try:
            loaded = getattr(sys.modules.get(name), "__version__", None)
            versions[name] = loaded or metadata.version(name.replace("tenpy", "physics-tenpy"))
        except metadata.PackageNotFoundError:
            continue
    if mpi := sys.modules.get("mpi4py.MPI"):
        versions["mpi"] = mpi.Get_library_version().strip("\0 \n").splitlines()[0]
    return versions
