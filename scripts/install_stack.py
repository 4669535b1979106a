"""Find the PETSc that this interpreter can use, and make it part of a virtual environment.

install_stack.py works          exit with 0 if SLEPc starts
install_stack.py folders        where its packages lie, as a PYTHONPATH
install_stack.py wire VENV      make them importable there, and keep pip off them
install_stack.py debian complex the folders of Debian's complex (or real) build
"""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

# Run in a process of its own, since a library that doesn't fit may abort or crash.
PROBE = """
import importlib, json, os, pathlib
os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
from slepc4py import SLEPc
SLEPc.EPS().create().destroy()
found = {}
for name in ("petsc4py", "slepc4py", "mpi4py", "h5py", "numpy"):
    try:
        module = importlib.import_module(name)
    except ImportError:
        continue
    found[name] = [str(pathlib.Path(module.__file__).parents[1]), module.__version__]
print(json.dumps(found))
"""


def debian_folders(scalars: str) -> list[Path]:
    """Debian keeps each build's Python packages beside its libraries, off Python's path."""
    pattern = f"*/*-{scalars}/lib/python3/dist-packages"
    builds = (sorted(Path("/usr/lib", name).glob(pattern)) for name in ("petscdir", "slepcdir"))
    return [folder for versions in builds for folder in versions[-1:]]


def source_build_folders() -> list[Path]:
    """Where configure's --with-petsc4py and --with-slepc4py put them."""
    roots = [os.environ[name] for name in ("PETSC_DIR", "SLEPC_DIR") if name in os.environ]
    return [Path(root, arch, "lib") for root in roots for arch in (os.getenv("PETSC_ARCH", ""), "")]


def find_stack() -> dict[str, list[str]]:
    """The folder and version of each package. Exits if SLEPc doesn't start."""
    for folders in ([], source_build_folders(), debian_folders("real"), debian_folders("complex")):
        path = os.pathsep.join(filter(None, [*map(str, folders), os.getenv("PYTHONPATH")]))
        probe = subprocess.run(
            [sys.executable, "-c", PROBE],
            env=os.environ | {"PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        if probe.returncode == 0:
            return json.loads(probe.stdout.splitlines()[-1])
    sys.exit(1)


def folders_of(stack: dict[str, list[str]]) -> list[str]:
    return list(dict.fromkeys(folder for folder, _ in stack.values()))


def wire(venv: Path, stack: dict[str, list[str]]) -> None:
    packages = Path(sysconfig.get_path("purelib", "venv", vars={"base": str(venv)}))
    (packages / "hpcclust-petsc.pth").write_text("\n".join(folders_of(stack)) + "\n")
    # What was compiled against NumPy 1 can't be imported beside NumPy 2.
    old_numpy = stack["numpy"][1].startswith("1.")
    (venv / "constraints.txt").write_text("numpy<2\n" if old_numpy else "")
    if "h5py" in stack and not any(Path(stack["h5py"][0]).glob("h5py-*-info")):
        declare(packages, "h5py", stack["h5py"][1])


def declare(packages: Path, name: str, version: str) -> None:
    """Debian's h5py goes by another name, so pip would cover it with a wheel that lacks MPI."""
    record = packages / f"{name}-{version}.dist-info"
    record.mkdir(exist_ok=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    (record / "RECORD").write_text(f"{record.name}/METADATA,,\n{record.name}/RECORD,,\n")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["works"]:
            find_stack()
        case ["folders"]:
            print(os.pathsep.join(folders_of(find_stack())))
        case ["wire", venv]:
            wire(Path(venv), find_stack())
        case ["debian", scalars]:
            print(os.pathsep.join(map(str, debian_folders(scalars))))
        case _:
            sys.exit(__doc__)
