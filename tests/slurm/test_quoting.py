import math
import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hpcclust.errors import InputError
from hpcclust.scan.shards import shard_path
from hpcclust.slurm.options import sbatch_options, time_seconds, time_text
from hpcclust.slurm.quoting import directive, shell_line
from hpcclust.slurm.scripts import ranges
from hpcclust.slurm.shardfiles import all_shards_word

seeded = settings(derandomize=True, deadline=None, max_examples=50)


def as_bash_reads(line):
    out = subprocess.check_output(["bash", "-c", f"printf '%s\\0' {line}"], env={"LC_ALL": "C"})
    return [os.fsdecode(word) for word in out.split(b"\0")[:-1]]


@seeded
@given(st.lists(st.text(" \t\r\n'\"\\$`!#%&(){}*?~;|<>é0xa"), min_size=1))
@example(["$(echo a)", "", "\udcff", "\nface"])
def test_bash_reads_back_any_words_from_one_line(words):
    line = shell_line(words)
    assert line.isprintable()
    assert as_bash_reads(line) == words


@pytest.mark.parametrize("count", [1, 12])
def test_one_word_names_every_shard(count):
    output = Path("a b/0-of-1 {x,y} $z*\n.h5")
    expected = [str(shard_path(output, index, count)) for index in range(count)]
    assert as_bash_reads(all_shards_word(output, count)) == expected


def test_a_newline_cannot_end_a_directive():
    with pytest.raises(InputError, match="control character"):
        directive("account", "a\necho b")


@pytest.mark.parametrize(
    "words", [["-N 2"], ["array=1"], ["dep=afterok:1"], ["ntasks=4"], ["qos=a", "--qos=b"], ["a b"]]
)
def test_options_that_would_break_the_submission_are_refused(words):
    with pytest.raises(InputError, match="sbatch"):
        sbatch_options(words)


def test_times_are_read_as_in_the_manual_of_sbatch():
    minutes = {"90": 90, "1:30": 1.5, "2:01:00": 121, "1-2": 1560, "1-0:5": 1445, "0": math.inf}
    assert {text: time_seconds(text) / 60 for text in minutes} == minutes
    with pytest.raises(InputError, match="12:00:00"):
        time_seconds("2h")


@seeded
@given(st.floats(1, 1e8))
def test_a_time_is_rounded_up_to_a_minute(seconds):
    assert 0 <= time_seconds(time_text(seconds)) - seconds < 60


def test_ranges():
    assert ranges([0, 1, 2, 5, 7, 8]) == "0-2,5,7-8"
