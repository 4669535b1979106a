"""Whether all ranks see the same output folder. On a disk of a node's own, they don't."""

import contextlib
import os
from pathlib import Path

from hpcclust.parallel import Comm
from hpcclust.scan.collective import wait_until

# A network file system may take a moment to show one host what another has written.
_PATIENCE_SECONDS = 5.0


def hosts_cut_off(comm: Comm, stem: Path) -> dict[int, str]:
    """Collective: the ranks that can't write to rank 0's journal folder, with their hosts' names.

    Another host may well have a folder of the same name. So the ranks look for a file that rank 0
    names after `stem`, which no other run has.
    """
    if comm.size == 1:
        return {}
    probe = Path(f"{stem}.probe")

    def is_shared() -> bool:
        # Opening a folder makes NFS ask the server whether its cached names still hold.
        for folder in (probe.parent.parent, probe.parent):
            with contextlib.suppress(OSError):
                os.close(os.open(folder, os.O_RDONLY))
        return os.access(probe, os.W_OK)

    if comm.rank == 0:
        with contextlib.suppress(OSError):
            probe.touch()
    comm.Barrier()
    sees = wait_until(is_shared, _PATIENCE_SECONDS)
    hosts = comm.allgather(None if sees else os.uname().nodename)
    if comm.rank == 0:
        probe.unlink(missing_ok=True)
    return {rank: host for rank, host in enumerate(hosts) if host is not None}
