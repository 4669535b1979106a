"""Rows from and to a result file, for commands that solve nothing."""

from contextlib import closing
from os import PathLike
from pathlib import Path

from hpcclust.errors import InputError
from hpcclust.files.destination import Destination, replaced_results
from hpcclust.files.hdf5 import Header, check_command, read_header, read_rows, refusal
from hpcclust.files.tables import plain_results
from hpcclust.records import Records
from hpcclust.table import Table


def read_results(path: str | Path) -> Table:
    """The rows of a result file, or of a text output through the result file beside it."""
    header, results = read_rows(Path(path))
    if shard := header.shard:
        raise InputError(
            f"{path} is shard {shard[0]}/{shard[1]} of a job, and has no results of its own: "
            "join the shards with `hpcclust merge`"
        )
    return Table(results, job=header.job)


def write_table(path: str | PathLike[str], results: Table, *, command: str, force: bool) -> None:
    """Write rows derived from other files. Without `force`, replace only this command's output."""
    output = Path(path)
    with closing(Destination(output, command)) as destination:
        for earlier in [] if force else replaced_results(output, force=False):
            try:
                check_command(earlier, read_header(earlier), command)
            except InputError as error:
                raise refusal(error) from None
        destination.draft(Header(command, results.job), plain_results(results), Records())
        destination.publish()
