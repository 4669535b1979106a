"""How hpcclust 0.2.1 (commit 2679a94) wrote this folder. Never write these files with a later one.

With a checkout of that commit on PYTHONPATH, run this in an empty folder. `files.json` has each
file's command and rows.
"""

import json
import subprocess
import sys
from pathlib import Path

PROGRAM = [sys.executable, "-m", "hpcclust"]
# The program, but it sends itself SIGTERM before a chosen product with H.
STOPPING = [sys.executable, "-m", "tests.scan.counted"]
STATIC = "double_occupancy,kinetic_energy,momentum_distribution,density"
STRUCTURE = "spin_structure,charge_structure"
THERMAL = "entropy,specific_heat,compressibility,spin_susceptibility"
SPECTRA = "spectral_function,density_of_states,self_energy,spin_spectrum,charge_spectrum"
OMEGA = "omega=[-2,0.5] eta=0.3"
# (R, orbital, orbital, hopping) of a chain with two orbitals a cell.
BONDS = [(0, 1, 1, 0.2), (0, 1, 2, -1), (0, 2, 1, -1), (1, 2, 1, -0.5), (-1, 1, 2, -0.5)]

FILES = {
    "ground.h5": f"run L=8 Nc=4 U=4 U1=0.5 observables=[{STATIC},{STRUCTURE},spin_gap]",
    "thermal.h5": f"run L=4 Nc=2 U=4 T=[0.2,1] observables=[{THERMAL},{STATIC},{STRUCTURE}]",
    "sampled.h5": "run L=9 U=4 T=2 mu=2 basis=site samples=2 observables=[entropy]",
    "spectra.h5": f"run L=4 U=4 observables=[{SPECTRA}] {OMEGA}",
    "fractions.h5": f"run L=4 U=4 matrix=shell observables=[{SPECTRA}] {OMEGA}",
    "matsubara.h5": "run L=4 Nc=2 U=4 T=0.5 observables=[green_function,self_energy] matsubara=2",
    "field.h5": "run L=8 Nc=4 t=0.5 U=2 h=[0.3,1] observables=[magnetization,double_occupancy]",
    "wannier.h5": "run hoppings=chain_hr.dat L=4 Nc=2 U=3 observables=[density]",
    "chern.h5": "run lattice=honeycomb t2=0.2 flux=pi/2 L=3x3 Nc=1 U=1 observables=chern_number",
    "infinite.h5": "run L=inf Nc=2 U=4 filling=0.8 accuracy=1e-4 observables=[density]",
    "infinite-warm.h5": "run L=inf Nc=1 U=4 mu=1 T=1 accuracy=1e-4",
    "infinite-plane.h5": "run lattice=square L=inf Nc=2 U=4 filling=0.8 accuracy=1e-2",
    "ring.h5": "run L=24 Nc=[2,4,6,8] U=4",
    "levels.h5": "levels L=8 U=4 up=4 down=3 momentum=1 count=2",
    "bethe.h5": "bethe U=4",
    "dmrg.h5": "dmrg L=4 U=4 boundary=open chi=[16]",
    "compare.h5": "compare ring.h5 bethe.h5",
    "extrapolate.h5": "extrapolate ring.h5",
}
SHARDED = "run L=12 Nc=4 U=[2,4] filling=0.75 observables=[double_occupancy]"
# Each with the product before which it stops.
STOPPED = {
    "interrupted.h5": ("run L=16 Nc=8 U=4 filling=0.75", 100),
    "checkpoint.h5": ("levels L=8 U=4 up=4 down=3 momentum=1 count=2 matrix=shell", 80),
}


def entry(command, *more):
    words = [*PROGRAM, *command.split(), *more, "--json"]
    return {"command": command, "rows": json.loads(subprocess.check_output(words))}


def write_hoppings(name):
    values = {(R, a, b): value for R, a, b, value in BONDS}
    entries = [(R, a, b) for R in (-1, 0, 1) for b in (1, 2) for a in (1, 2)]
    lines = [f"{R} 0 0 {a} {b} {values.get((R, a, b), 0):.6f} 0.0" for R, a, b in entries]
    Path(name).write_text("\n".join(["a dimerised chain", "2", "3", "1 1 1", *lines, ""]))


if __name__ == "__main__":
    assert subprocess.check_output([*PROGRAM, "--version"], text=True) == "hpcclust 0.2.1\n"
    write_hoppings("chain_hr.dat")
    files = {name: entry(command, "-o", name) for name, command in FILES.items()}
    for index in range(3):
        entry(SHARDED, "-o", "sharded.h5", "--shard", f"{index}/3")
    files["sharded.h5"] = entry(SHARDED)
    for name, (command, product) in STOPPED.items():
        words = [*STOPPING, str(product), "SIGTERM", "0", *command.split(), "-o", name]
        assert subprocess.run(words).returncode == 143
        Path("products.0").unlink()
        files[name] = entry(command)
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in files.items())
    Path("files.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
