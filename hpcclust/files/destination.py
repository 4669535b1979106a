"""Replacing what lies under an output's name: a result file, or a text output and its cache."""

import os
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from hpcclust.errors import InputError
from hpcclust.files.claim import Claim, read_journals
from hpcclust.files.disk import disk_error, write_durably
from hpcclust.files.formats import cache_path, hdf5_path, is_text_output, text_of
from hpcclust.files.hdf5 import (
    Header,
    file_digest,
    read_header,
    refusal,
    text_digest,
    write_draft,
)
from hpcclust.records import Records
from hpcclust.table import Table

_PARALLEL_MARK = ".mpi-io"


class Destination:
    """Holds an output's files until it is closed. Journals are named after `journal_stem`."""

    def __init__(self, output: Path, command: str) -> None:
        self._output = output
        with ExitStack() as stack:
            # The last claim is on the HDF5 file. For a text output, the first is on the text.
            self._claims = [
                stack.enter_context(closing(Claim(path, command)))
                for path in dict.fromkeys([output, cache_path(output)])
            ]
            self.close = stack.pop_all().close
        self.journal_stem = self._claims[0].stem

    def overtaken(self) -> bool:
        """Whether something else has written one of the files meanwhile."""
        return any(claim.overtaken() for claim in self._claims)

    def mark_parallel_write(self, under_way: bool) -> None:
        """Set or remove a mark. If MPI-IO aborts or hangs, it stays and warns the next run."""
        mark = Path(f"{self.journal_stem}{_PARALLEL_MARK}")
        with suppress(OSError):
            mark.touch() if under_way else mark.unlink()

    def parallel_write_was_fatal(self) -> bool:
        return any(self.journal_stem.parent.glob(f"*{_PARALLEL_MARK}"))

    def draft(
        self, header: Header, results: Table, records: Records, *, fill_sectors: bool = True
    ) -> Path:
        """Write the new files aside, and give the path of the one that is HDF5."""
        if is_text_output(self._output):
            header = replace(header, text_digests=self._draft_text(results))
        write_draft(self._claims[-1].draft, header, results, records, fill_sectors=fill_sectors)
        return self._claims[-1].draft

    def publish(self) -> None:
        """Rename the drafts into place. The cache goes first, so that no work is ever lost."""
        for claim in reversed(self._claims):
            claim.publish()

    def _draft_text(self, results: Table) -> tuple[str, ...]:
        """Draft the text output, and give the header's `text_digests`."""
        text, draft = text_of(self._output, results), self._claims[0].draft
        try:
            draft.parent.mkdir(exist_ok=True)
            write_durably(draft, memoryview(text))
        except OSError as error:
            raise disk_error(self._output, error, midway=True) from None
        # A run that is killed between the two renames leaves the earlier text, which is ours too.
        earlier = [file_digest(self._output)] if _is_our_text(self._output) else []
        return text_digest(text), *earlier


def journalled_records(output: Path, command: str) -> Records:
    """The records that unfinished runs and merges have left in their journals."""
    records = Records()
    for path in dict.fromkeys([output, cache_path(output)]):
        records.update(read_journals(path, command))
    return records


def replaced_results(output: Path, *, force: bool) -> list[Path]:
    """The HDF5 files that writing `output` would replace.

    Without `force`, raises InputError if that would replace text that hpcclust didn't write.
    """
    cache = cache_path(output)
    if not force and hdf5_path(output) != output and not _is_our_text(output):
        changed = os.path.exists(cache)
        cause = "is not as hpcclust wrote it" if changed else f"has no {cache} beside it"
        raise refusal(InputError(f"{output} {cause}, so it may hold work of your own"))
    return [path for path in dict.fromkeys([hdf5_path(output), cache]) if os.path.exists(path)]


def _is_our_text(output: Path) -> bool:
    with suppress(InputError):
        return file_digest(output) in read_header(cache_path(output)).text_digests
    return False
