#!/bin/sh
# Usage: complex-petsc.sh COMMAND...   With Debian's complex PETSc in place of .venv's own.
set -eu
scripts=$(dirname "$0")
python=$scripts/../.venv/bin/python
. "$scripts/debian.sh"

apt_install python3-petsc4py-complex python3-slepc4py-complex
PYTHONPATH=$("$python" "$scripts/install_stack.py" debian complex)
export PYTHONPATH
"$python" - <<'END'
import numpy
from hpcclust.solvers.slepc import libraries

petsc, _ = libraries()
if petsc.ScalarType is not numpy.complex128:
    raise SystemExit(f"{petsc.__file__} is not a complex build")
print("Using", petsc.__file__)
END
exec "$@"
