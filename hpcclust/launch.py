"""From a request to its results: the steps that the command line and the Python functions share."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcclust.errors import InputError
from hpcclust.files.formats import cache_path, hdf5_path
from hpcclust.parallel import Comm
from hpcclust.results import Results, Row

if TYPE_CHECKING:
    from hpcclust.job import Job
    from hpcclust.scan.work import Study


@dataclass(frozen=True, slots=True)
class Request:
    """A command, and its job: a file, KEY=VALUE settings and Python keywords, each optional."""

    command: str
    path: Path | None = None
    settings: Sequence[str] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)

    def read(self, output: Path | None = None, *, with_dmrg: bool = False) -> "Job":
        """The job. Numbers within rounding of those in an existing `output` are taken as those."""
        from hpcclust.jobfile import read_job

        return read_job(
            self.path,
            self.settings,
            command=self.command,
            keywords=self.keywords,
            like=_stored_job(output) if output else None,
            with_dmrg=with_dmrg,
        )

    def output(self, named: Path | None) -> Path | None:
        """The result file: the one named, else one called after the job file, else none."""
        if self.path is None:
            return named
        suffix = ".h5" if self.command == "run" else f".{self.command}.h5"
        output = named or Path(self.path.stem + suffix)
        protect_inputs(output, [self.path])
        return output


def _stored_job(output: Path) -> str | None:
    for path in filter(os.path.isfile, (cache_path(output), output)):
        from hpcclust.files.hdf5 import read_header

        with suppress(InputError):  # which the run reports, once it knows of --force
            return read_header(path).job
    return None


def protect_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Raise InputError if writing `output` would replace one of the `inputs`, or its cache."""
    for path in inputs:
        for written, read in product({output, cache_path(output)}, {path, hdf5_path(path)}):
            if os.path.exists(written) and os.path.exists(read) and written.samefile(read):
                raise InputError(f"the output {written} is the input {read}. Name another output")


def study_from_text(command: str, text: str) -> "Study":
    """The study of a job as a result file keeps it."""
    from hpcclust.jobfile import job_from_text
    from hpcclust.studies import study_for

    return study_for(command, job_from_text(text, command=command))


def launch(
    request: Request,
    comm: Comm,
    *,
    output: Path | None = None,
    force: bool = False,
    shard: tuple[int, int] | None = None,
    rounds: bool = False,
    progress: bool = False,
) -> Results | None:
    """Collective: solve a request. All ranks get its results, or one error. A shard gives None."""
    from hpcclust.scan.collective import require_same, together

    require_same(comm, {"output": output, "shard": shard, "force": force})
    job = read_once(request, comm, output)
    output = together(comm, lambda: request.output(output))
    if comm.rank == 0:
        tell_notes(job)

    from hpcclust.scan.driver import run_study
    from hpcclust.studies import study_for
    from hpcclust.studies.result_size import check_room

    if request.command == "run":
        check_room(job, comm)
    return run_study(
        study_for(request.command, job),
        command=request.command,
        comm=comm,
        output=output,
        force=force,
        shard=shard,
        rounds=rounds,
        progress=progress,
    )


def is_job_file(path: Path) -> bool:
    """Where a command takes a job or a result, the name tells which."""
    return path.suffix.lower() == ".toml"


def towards_limit(request: Request) -> Request:
    """The run behind `extrapolate`. Unless the job says otherwise: L = inf, and up to 8 sites."""
    from hpcclust.jobfile import job_entries
    from hpcclust.jobfile.keys import read_settings
    from hpcclust.jobfile.useful import only_lattice

    entries = job_entries(request.path, request.settings, "run", request.keywords)[0]
    defaults = {} if "L" in entries else {"L": "inf"}
    if not any("Nc" in table for table in entries["clusters"]):
        lattice = only_lattice(read_settings(entries | defaults))
        defaults["Nc"] = f"upto{max(3, 8 // len(lattice.sites))}"
    return replace(request, keywords={**request.keywords, **defaults})


def planned(request: Request, ranks: int, shard: tuple[int, int] | None) -> Row:
    """The row of `plan`. A request without a command gets the one that its keys suggest."""
    from hpcclust.jobfile import command_to_plan
    from hpcclust.scan.plan import plan
    from hpcclust.studies import study_for
    from hpcclust.studies.result_size import hopeless_plan

    command = request.command or command_to_plan(request.path, request.settings, request.keywords)
    job = Request(command, request.path, request.settings, request.keywords).read()
    tell_notes(job)
    report = hopeless_plan(job, ranks) if command == "run" else None
    report = report or plan(study_for(command, job), ranks=ranks, shard=shard)
    return Row({"command": command} | report)


def read_once(request: Request, comm: Comm, output: Path | None = None) -> "Job":
    """Collective: read the job on rank 0 alone, so that an edit can't give ranks different jobs."""
    from hpcclust.scan.collective import on_root, require_same

    keywords = {key: getattr(v, "tolist", lambda v=v: v)() for key, v in request.keywords.items()}
    job = {"job": request.path, "settings": request.settings, "keywords": sorted(keywords.items())}
    require_same(comm, {"command": request.command} | job)
    return on_root(comm, lambda: request.read(request.output(output)))


def tell_notes(job: "Job") -> None:
    """Say on standard error which of the job's keys have no effect."""
    from hpcclust.scan.progress import tell

    for note in job.notes:
        tell(f"note: {note}")
