"""Run the studies in jobs/paper/ and draw their figures, all through hpcclust's own commands.

Each result file is a cache, so the same command resumes a run that was stopped.
"""

import argparse
import csv
import io
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

JOBS = Path(__file__).resolve().parents[1] / "jobs" / "paper"
HPCCLUST = [sys.executable, "-m", "hpcclust"]

# The columns kept beside each figure.
PARAMETERS = ("L", "Nc", "step", "U", "V", "beta", "mu", "filling")
NUMBERS = ("energy", "reference", "reference_error", "reference_converged", "relative_error")

COARSE_DMRG = "V=[0.5,1,2,3,5,10,20] chi=[32,64]"
AGAINST_V = "--x V --y relative_error --logx --logy"


@dataclass(frozen=True)
class Study:
    """`coarse` overrides the job's keys. `reference_job` is another job with the same physics."""

    reference: str
    plot: str
    coarse: str = ""
    reference_job: str | None = None


STUDIES = {
    "hubbard": Study("bethe", "--x U --y relative_error --logx --logy", "U=[0.5,1,2,4,8,20]"),
    "beta-half": Study(
        "dmrg", f"{AGAINST_V} --panels filling,U", f"{COARSE_DMRG} Nc=[1,2,3,4,6,8]"
    ),
    "beta-third": Study("dmrg", f"{AGAINST_V} --panels filling,U", f"{COARSE_DMRG} Nc=[1,2,3,6]"),
    "beta-quarter": Study("dmrg", f"{AGAINST_V} --panels filling,U", COARSE_DMRG),
    "steps-6": Study("dmrg", AGAINST_V, COARSE_DMRG, "beta-half"),
    "steps-8": Study("dmrg", AGAINST_V, COARSE_DMRG, "beta-half"),
    "steps-12": Study("dmrg", AGAINST_V, "V=[2]", "beta-half"),
    "mott": Study("bethe", "--x mu --y filling"),
    "convergence": Study("bethe", "--x Nc --y relative_error --curves U --logx --logy"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)}")
    parser.add_argument("--coarse", action="store_true", help="fewer points and a smaller chi")
    parser.add_argument("--launcher", default="", help='for the solves, such as "mpirun -n 2"')
    parser.add_argument("--folder", type=Path, help="default: paper-coarse or paper-full")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(STUDIES):
        parser.error(f"no study is called {min(unknown)}; there are {', '.join(STUDIES)}")
    folder = options.folder or Path("paper-coarse" if options.coarse else "paper-full")
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.studies or STUDIES:
        study = STUDIES[name]
        run = solve("run", name, folder, options)
        reference = solve(study.reference, study.reference_job or name, folder, options)
        compared = folder / f"{name}-compare.h5"
        table = call(*HPCCLUST, "compare", run, reference, "-o", compared, "--force", "--csv")
        write_numbers(table, folder / f"{name}.csv")
        call(*HPCCLUST, "plot", compared, "-o", folder / f"{name}.png", *study.plot.split())
    print(f"The figures and their numbers are in {folder}")


def solve(command: str, name: str, folder: Path, options: argparse.Namespace) -> Path:
    output = folder / f"{name}-{command}.h5"
    overrides = STUDIES[name].coarse.split() if options.coarse else []
    launcher = shlex.split(options.launcher)
    call(*launcher, *HPCCLUST, command, JOBS / f"{name}.toml", *overrides, "-o", output)
    return output


def call(*words: str | Path) -> str:
    """The command's standard output. If it fails, it has said why, and this script ends too."""
    command = [str(word) for word in words]
    print(shlex.join(command), file=sys.stderr)
    try:
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    except OSError as error:
        sys.exit(f"can't start {command[0]}: {error.strerror}")
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def write_numbers(table: str, path: Path) -> None:
    reader = csv.DictReader(io.StringIO(table))
    wanted = (*PARAMETERS, *NUMBERS, "reference_filling")
    columns = [name for name in wanted if name in (reader.fieldnames or ())]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([shortened(row[name]) for name in columns] for row in reader)


def shortened(cell: str) -> str:
    try:
        return f"{float(cell):.8g}"
    except ValueError:
        return cell


if __name__ == "__main__":
    main()
