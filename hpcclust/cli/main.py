"""The program: one command, one message if it fails, and an exit status."""

import gc
import os
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import partial

from hpcclust.cli.arguments import Answered, parse
from hpcclust.cli.terminal import drop_output, prepare_streams, reserve_output
from hpcclust.errors import HpcclustError
from hpcclust.parallel import SOLO, Comm, world
from hpcclust.scan.collective import require_same, together, wait_until
from hpcclust.scan.progress import tell

SOLVING = ("run", "levels", "bethe", "dmrg")
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
# Flags that only rank 0 heeds, and the words that are parsed into other arguments.
OF_THE_FIRST_RANK = ("format", "quiet", "words")

# How long a rank that has failed waits for the others to fail too.
PATIENCE_SECONDS = 30


def main(words: Sequence[str] | None = None) -> int:
    prepare_streams()
    if words is None:  # a program of its own, and no guest in another
        reserve_output()
    # Importing Numba and SciPy, and listing a scan, make many objects and next to no garbage.
    gc.set_threshold(20_000)
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    try:
        comm = world()
    except HpcclustError as error:
        # These copies can't talk. The launcher ends the rest once the first has said why.
        if any(os.environ.get(name, "0") != "0" for name in RANK_VARIABLES):
            time.sleep(5)
        return _report(error)
    # A private copy, so that a failed rank's last collective can't match one of the run's.
    failures = comm.Dup() if comm.size > 1 else SOLO
    try:
        return _execute(sys.argv[1:] if words is None else words, comm)
    except HpcclustError as error:
        if not _all_arrive(failures):
            comm.Abort(_report(error))
        if comm.rank == 0:
            _report(error)
        failures.Barrier()  # a launcher kills every rank once one has left
        return error.exit_status
    except (Exception, KeyboardInterrupt) as error:
        status = _report(error)
        if comm.size > 1:
            comm.Abort(status)
        return status


def _execute(words: Sequence[str], comm: Comm) -> int:
    try:
        arguments = together(comm, partial(parse, words))
    except Answered as answer:
        return _on_first_rank(comm, partial(print, answer, end=""))
    require_same(comm, {k: v for k, v in vars(arguments).items() if k not in OF_THE_FIRST_RANK})
    from hpcclust.cli import commands

    if arguments.command == "doctor":
        from hpcclust.cli.doctor import doctor

        return doctor(comm, as_json=arguments.json)
    if arguments.command in SOLVING:
        results = commands.solve(arguments, comm)
        return _on_first_rank(comm, partial(commands.print_results, results, arguments))
    if arguments.command == "extrapolate":
        run = commands.clusters_to_extrapolate(arguments, comm)
        return _on_first_rank(comm, partial(commands.extrapolate, arguments, run))
    if arguments.command == "plan":
        arguments.ranks = arguments.ranks or comm.size
    return _on_first_rank(comm, partial(commands.ON_ONE_RANK[arguments.command], arguments))


def _on_first_rank(comm: Comm, work: Callable[[], None]) -> int:
    """The other ranks have nothing left to do, and a launcher passes on this one's failure."""
    if comm.rank > 0:
        return 0
    try:
        work()
        sys.stdout.flush()
    except (HpcclustError, OSError) as error:
        return _report(error)
    return 0


def _all_arrive(comm: Comm) -> bool:
    return comm.size == 1 or wait_until(comm.Ibarrier().Test, PATIENCE_SECONDS)


def _report(error: BaseException) -> int:
    """Say what went wrong, and return the exit status for it."""
    match error:
        case HpcclustError():
            tell(str(error))
            return error.exit_status
        case KeyboardInterrupt():
            tell("interrupted")
            return 128 + signal.SIGINT
        case BrokenPipeError():
            drop_output()
            return 128 + signal.SIGPIPE
        case OSError(strerror=str(cause), filename=name):
            drop_output()
            tell(f"{name}: {cause}" if name else cause)
        case MemoryError():
            tell("out of memory. `hpcclust plan` tells what the job needs; more ranks share it")
        case _:
            traceback.print_exception(error)
    return 1
