"""Optional dependencies, imported when they are first needed."""

import importlib
from types import ModuleType

from hpcclust.errors import InputError

# What pip calls the packages whose name there differs, or that need others beside them.
_PETSC = "mpi4py petsc4py slepc4py"
_FOR_PIP = {"tenpy": "physics-tenpy", "petsc4py": _PETSC, "slepc4py": _PETSC}


def install_command(module: str) -> str:
    package = module.partition(".")[0]
    return f"pip install {_FOR_PIP.get(package, package)}"


def require(module: str) -> ModuleType:
    """Import a module, or raise an InputError that says how to install it."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name in (package, module)
        trouble = "is not installed" if missing else f"can't be imported ({error})"
        raise InputError(
            f"this needs {package}, which {trouble}. Install it with: {install_command(module)}"
        ) from None
