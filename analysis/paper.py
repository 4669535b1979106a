"""Run the studies in jobs/paper/, compare them with their references, and draw the figures.

Each result file is a cache, so the same command resumes a run that was stopped.
"""

import argparse
import os
from dataclasses import dataclass
from pathlib import Path

from paper_figures import publish
from solving import solve

from hpcclust import Results

JOBS = Path(__file__).resolve().parents[1] / "jobs" / "paper"

COARSE_PERIOD_2 = "V=[1,2,3,5,10,20] chi=[32,64]"
COARSE_LONGER_PERIODS = "V=[2,5,10,20] chi=[32,64]"


@dataclass(frozen=True)
class Study:
    """`reference_job` is another job with the same physics.

    `coarse` overrides the job's keys, or is None for a study too dear for the coarse mode.
    """

    reference: str
    coarse: str | None = ""
    reference_job: str | None = None


STUDIES = {
    "hubbard": Study("bethe", "U=[0.5,1,2,4,8,20]"),
    "beta-half": Study("dmrg", f"{COARSE_PERIOD_2} Nc=[1,2,3,4,6,8]"),
    "beta-third": Study("dmrg", f"{COARSE_LONGER_PERIODS} Nc=[1,2,3,6]"),
    "beta-quarter": Study("dmrg", COARSE_LONGER_PERIODS),
    "steps-6": Study("dmrg", COARSE_PERIOD_2, "beta-half"),
    "steps-8": Study("dmrg", COARSE_PERIOD_2, "beta-half"),
    "steps-12": Study("dmrg", None, "beta-half"),
    "mott": Study("bethe", "mu={start=-2.5,stop=10.5,num=131} Nc=[1,2,4,12]"),
    "convergence": Study("bethe"),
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
    offered = [name for name in STUDIES if not options.coarse or STUDIES[name].coarse is not None]
    if too_dear := set(options.studies) - set(offered):
        parser.error(f"{min(too_dear)} has no coarse grid: leave out --coarse")
    folder = options.folder or Path("paper-coarse" if options.coarse else "paper-full")
    figures = folder / "figures"
    try:
        figures.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"can't make {figures}: {error.strerror}")
    for name in options.studies or offered:
        study, start = STUDIES[name], cpu_seconds()
        run = solve_job("run", name, folder, options)
        reference = solve_job(study.reference, study.reference_job or name, folder, options)
        publish(name, run, reference, figures)
        print(f"{name}: {cpu_seconds() - start:.0f} CPU-seconds", flush=True)
    print(f"The figures and their numbers are in {figures}")


def solve_job(command: str, name: str, folder: Path, options: argparse.Namespace) -> Results:
    output = folder / f"{name}-{command}.h5"
    overrides = (STUDIES[name].coarse or "").split() if options.coarse else []
    job = JOBS / f"{name}.toml"
    return solve(command, job, *overrides, output=output, launcher=options.launcher)


def cpu_seconds() -> float:
    """Of this process and of its children on this machine."""
    return sum(os.times()[:4])


if __name__ == "__main__":
    main()
