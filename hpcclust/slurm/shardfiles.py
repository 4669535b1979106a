"""The files of all of an output's shards at once."""

import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

from hpcclust.scan.shard_rounds import last_merge
from hpcclust.scan.shards import shard_path
from hpcclust.slurm.quoting import path_word, shell_word


def all_shards_word(output: Path, count: int) -> str:
    """A word that bash expands to every shard's file, also to those that are missing."""
    first, second = (path_word(shard_path(output, index, count)) for index in (0, 1))
    digit = next(place for place, letter in enumerate(first) if letter != second[place])
    return f"{shell_word(first[:digit])}{{0..{count - 1}}}{shell_word(first[digit + 1 :])}"


def found_count(output: Path) -> int | None:
    """The N of the shard files I-of-N beside `output`, or None. Of several N, the commonest.

    Between two rounds there may be no such files, and N is that of the round before.
    """
    counts: Counter[int] = Counter()
    with suppress(OSError):
        for name in sorted(os.listdir(output.parent)):
            for index, count in re.findall(r"([0-9]+)-of-([0-9]+)", name):
                if name.removesuffix(".journal") == shard_path(output, int(index), int(count)).name:
                    counts[int(count)] += 1
    return max(counts, key=counts.__getitem__, default=last_merge(output)[1] or None)
