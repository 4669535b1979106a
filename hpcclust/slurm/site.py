"""What the site allows a submission."""

import math
import os
import re
from dataclasses import dataclass

from hpcclust.errors import InputError
from hpcclust.scan.progress import warn
from hpcclust.slurm import client
from hpcclust.slurm.options import Sbatch, time_seconds, time_text


@dataclass(frozen=True, slots=True)
class Site:
    """The limits of a Slurm installation. The defaults are assumed if Slurm doesn't answer.

    Attributes:
        array_size: The most tasks in one array.
        partition: Where the tasks will go.
        seconds: That partition's time limit.
        whole_nodes: Whether it gives every job all the CPUs of its nodes.
    """

    array_size: int = client.DEFAULT_ARRAY_SIZE
    partition: str = ""
    seconds: float = math.inf
    whole_nodes: bool = False


def ask_site(sbatch: Sbatch) -> Site:
    """The limits for tasks with these options. Refuses a time that would keep them pending."""
    config = client.configuration()
    size = client.array_size(config)
    named = sbatch.get("partition") or os.environ.get("SBATCH_PARTITION")
    key, wanted = ("PartitionName", named.split(",")) if named else ("Default", ["YES"])
    chosen = [partition for partition in client.partitions() if partition.get(key) in wanted]
    if not chosen:  # sbatch will say what is wrong
        return Site(size)
    limit = max(time_seconds(partition.get("MaxTime", "UNLIMITED")) for partition in chosen)
    whole = any(partition.get("OverSubscribe") == "EXCLUSIVE" for partition in chosen)
    site = Site(size, ",".join(partition["PartitionName"] for partition in chosen), limit, whole)
    if "time" in sbatch and time_seconds(sbatch["time"]) > limit:
        excess = f"--time {sbatch['time']} is over the limit of partition {site.partition}"
        excess += f", which is {time_text(limit)}"
        # A QOS may lift the limit, and a site's plugin may choose the partition by the time.
        routed = not named and re.search(r"(?m)^JobSubmitPlugins\s*=\s*\w", config)
        if not (routed or "qos" in sbatch or "reservation" in sbatch or "SBATCH_QOS" in os.environ):
            raise InputError(
                f"{excess}, so the tasks would never start. Choose another partition, or less "
                "time: submitting again resumes a task that ran out of it"
            )
        warn(f"{excess}. Check with `hpcclust status` that the tasks can start")
    return site
