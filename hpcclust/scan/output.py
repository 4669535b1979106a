"""A run's output as all ranks see it: claimed at the start, and replaced at the end."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from hpcclust.files import parallel_write
from hpcclust.files.destination import Destination, journalled_records
from hpcclust.files.hdf5 import Header
from hpcclust.files.journal import Journal
from hpcclust.files.tables import sector_table
from hpcclust.parallel import Comm
from hpcclust.records import SECTOR, Records
from hpcclust.results import Results
from hpcclust.scan.cache import cached_records
from hpcclust.scan.collective import on_root, together
from hpcclust.scan.progress import tell
from hpcclust.scan.shared_folder import hosts_cut_off
from hpcclust.scan.work import Study


class Output:
    """Every method is collective. Rank 0 does the file work, and its errors are raised on all.

    Attributes:
        cut_off: The ranks that don't see the output's folder, with their hosts' names.
    """

    def __init__(self, comm: Comm, study: Study, path: Path, header: Header, force: bool) -> None:
        self._comm = comm
        self._study = study
        self._path = path
        self._header = header
        self._force = force
        self._destination: Destination  # on rank 0 only
        self.cut_off: dict[int, str] = {}

    @contextmanager
    def opened(self) -> Iterator[tuple[Journal, Records]]:
        """Hold the output. Gives this rank's journal, and what earlier runs have saved."""
        with ExitStack() as stack:

            def claim_and_read() -> tuple[Path, Records]:
                self._destination = Destination(self._path, self._header.command)
                stack.callback(self._destination.close)
                records = self._cached()
                records.update(journalled_records(self._path, self._header.command))
                return self._destination.journal_stem, records

            # Asking now also finds a broken h5py before anything is solved.
            parallel = together(self._comm, parallel_write.is_wanted)
            self._parallel = self._comm.size > 1 and all(self._comm.allgather(parallel))
            stem, records = on_root(self._comm, claim_and_read)
            self.cut_off = hosts_cut_off(self._comm, stem)
            self._parallel = self._parallel and not self.cut_off and self._try_parallel_write()
            self._journal = stack.enter_context(closing(Journal(stem, self._comm.rank)))
            yield self._journal, records

    def write(self, results: Results, records: Records) -> None:
        """Replace the output in one step, and remove the journals."""

        def publish() -> None:
            if not drafted:
                self._destination.draft(self._header, results, records)
            if self._destination.overtaken():
                self._cached()  # refuses if the file written meanwhile has points to lose
            self._destination.publish()

        self._journal.close()  # NFS can't remove an open file
        drafted = False
        if self._parallel and any(len(records.sectors(model)) for model in records.models()):
            drafted = self._draft_in_parallel(results, records)
        on_root(self._comm, publish)

    def _cached(self) -> Records:
        command, shard = self._header.command, self._header.shard
        return cached_records(self._study, command, self._path, force=self._force, shard=shard)

    def _try_parallel_write(self) -> bool:
        """Test MPI-IO with a small write now, so that it doesn't first fail after the solving."""
        if on_root(self._comm, lambda: self._destination.parallel_write_was_fatal()):
            return self._fall_back("an earlier run died during its parallel write")
        sample = Records()
        rows = np.zeros(self._comm.size, SECTOR)
        rows["K"] = np.arange(self._comm.size)
        sample.add_sectors('{"L": 1}', rows)
        return self._draft_in_parallel(Results([]), sample)

    def _draft_in_parallel(self, results: Results, records: Records) -> bool:
        """Draft the file, with all ranks writing its sector table. False if that didn't work."""
        comm = self._comm
        draft = on_root(
            comm,
            lambda: self._destination.draft(self._header, results, records, fill_sectors=False),
        )
        obstacles = comm.allgather(together(comm, lambda: parallel_write.obstacle(draft)))
        if reason := next(filter(None, obstacles), None):
            return self._fall_back(reason)
        table = together(comm, lambda: sector_table(records))
        on_root(comm, lambda: self._destination.mark_parallel_write(True))
        try:
            together(comm, lambda: parallel_write.fill_sectors(comm, draft, table))
            if not on_root(comm, lambda: parallel_write.holds_sectors(draft, table)):
                reason = "the parallel write read back differently"
        except Exception as error:
            reason = f"the parallel write failed ({error})"
        on_root(comm, lambda: self._destination.mark_parallel_write(False))
        return self._fall_back(reason) if reason else True

    def _fall_back(self, reason: str) -> bool:
        if self._comm.rank == 0:
            tell(f"note: {reason}, so rank 0 writes the whole file")
        return False
