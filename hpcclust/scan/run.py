"""What a run holds from its start to its end: its ranks, its output and its records."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hpcclust.files.hdf5 import Header
from hpcclust.files.journal import Journal
from hpcclust.machine import rank_share
from hpcclust.parallel import Comm
from hpcclust.records import Records
from hpcclust.scan.checkpoint import interval_seconds
from hpcclust.scan.collective import on_root, private
from hpcclust.scan.dealer import Dealer
from hpcclust.scan.output import Output
from hpcclust.scan.progress import Progress, tell, warn
from hpcclust.scan.schedule import room_for_tasks
from hpcclust.scan.signals import Signals
from hpcclust.scan.work import Study


@dataclass(frozen=True, slots=True)
class Run:
    """One rank's view of a run.

    Attributes:
        known: All that is solved so far. Between rounds it is the same on every rank.
        memory: The bytes that a task may take on a rank.
        interval: The seconds between checkpoints, if the user has set them.
        output: None if the run saves nothing.
        journal: None then too, and on a rank that doesn't see the output's folder.
    """

    study: Study
    comm: Comm
    known: Records
    memory: int
    threads: int
    interval: float | None
    output: Output | None
    journal: Journal | None
    dealer: Dealer
    progress: Progress
    signals: Signals

    @property
    def has_checkpoints(self) -> bool:
        """Checkpoints need a folder that all ranks see: they also agree on stopping through it."""
        return self.output is not None and not self.output.cut_off


@contextmanager
def open_run(
    study: Study, header: Header, comm: Comm, path: Path | None, *, force: bool, progress: bool
) -> Iterator[Run]:
    """Collective: lock the output at `path`, read what earlier runs saved, and handle signals."""
    progress = progress and comm.rank == 0
    with ExitStack() as stack:
        comm = stack.enter_context(private(comm))
        signals = stack.enter_context(Signals(comm))
        interval = on_root(comm, interval_seconds)
        output, journal, known = None, None, Records()
        if path is not None:
            output = Output(comm, study, path, header, force)
            journal, known = stack.enter_context(output.opened())
            if output.cut_off:
                signals.unsaved = _warn_of_hosts(comm, output.cut_off, path)
            journal = signals.journal = None if comm.rank in output.cut_off else journal
        memory, threads = rank_share(comm)
        memory = room_for_tasks(study.result_bytes(), study.job.solver.memory or memory)
        dealer = stack.enter_context(closing(Dealer(comm)))
        meter = Progress(progress)
        stack.callback(meter.clear)
        yield Run(
            study, comm, known, memory, threads, interval, output, journal, dealer, meter, signals
        )
    if path and progress:
        tell(f"wrote {path}")


def _warn_of_hosts(comm: Comm, cut_off: dict[int, str], path: Path) -> str:
    """Warn that these ranks can't save their work, and name their hosts."""
    first, *others = dict.fromkeys(cut_off.values())
    hosts = f"{first} and {len(others)} more" if others else first
    if comm.rank == 0:
        warn(
            f"the ranks on {hosts} don't share the folder of {path} with rank 0, so checkpoints "
            "are off, and an interruption loses all the work of those ranks. Choose an output on "
            "a file system that all nodes share"
        )
    return hosts
