import subprocess
from itertools import permutations
from pathlib import Path

import pytest

from hpcclust.cli.arguments import Answered, parse
from hpcclust.cli.flags import COMMANDS
from hpcclust.cli.words import split_words
from hpcclust.errors import InputError
from hpcclust.jobfile import read_job


def test_flags_and_settings_come_in_any_order():
    groups = [["job.toml"], ["U=4"], ["--json"], ["-o", "a b.h5"], ["mu=-1"]]
    for order in permutations(groups):
        arguments = parse(["run", *(word for group in order for word in group)])
        assert (arguments.job, arguments.output) == (Path("job.toml"), Path("a b.h5"))
        assert (sorted(arguments.settings), arguments.format) == (["U=4", "mu=-1"], "json")


@pytest.mark.parametrize(
    "path", ["my job.toml", "U=4.toml", "U=4.TOML", "U=4/job.toml", "runs/U=4", "./U=4", "job"]
)
def test_a_job_file_is_told_from_settings(path):
    settings = ["beta=1/2", "L=8x8", 'extra_waves=[{V=1, beta="1/4"}]']
    assert split_words([settings[0], path, *settings[1:]]) == (Path(path), settings)


def test_what_lies_in_the_folder_changes_only_words_that_look_like_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("U=4").touch()
    Path("V=2").mkdir()
    Path("V=2/job.txt").touch()
    assert split_words(["U=4", "V=2", "V=2/job.txt"]) == (Path("V=2/job.txt"), ["U=4", "V=2"])


@pytest.mark.parametrize(
    "typed",
    [
        "U={start=0,stop=8,num=3}",
        "U={start=0, stop=8, step=4}",
        "U={ start = 0, stop = 8, num = 3 }",
        "U=[0, 4, 8]",
        "U=0,4,8",
        "U=0:8:4",
    ],
)
def test_a_scan_that_the_shell_split_is_whole_again(typed, tmp_path):
    command = ["bash", "-c", f"printf '%s\\n' L=4 {typed} T=1"]
    words = subprocess.check_output(command, text=True, cwd=tmp_path).splitlines()
    assert read_job(*split_words(words)) == read_job(None, ["L=4", "U=[0, 4, 8]", "T=1"])


def test_limits_may_be_negative_and_tiny():
    arguments = parse(["plot", "a.h5", "--ylim", "-2e-21", "auto", "U=4", "-o", "a.png"])
    assert (arguments.ylim, arguments.settings) == ([-2e-21, None], ["U=4"])


def test_help_lists_the_keys_and_the_observables():
    with pytest.raises(Answered, match=r"(?s)\n  filling +particles per site.*spin_structure"):
        parse(["run", "--help"])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "give a command"),
        (["rnu"], "Did you mean `hpcclust run`"),
        (["L=4", "run"], "the command comes first"),
        (["run", "--shard", "4/4"], "from 0 to N-1"),
        (["run", "--shard", "1"], "I/N"),
        (["run", "--json", "--csv"], "not allowed with"),
        (["run", "--L", "4"], "KEY=VALUE"),
        (["run", "U", "=", "4"], "without spaces"),
        (["run", "a.toml", "b.toml"], "one job file"),
        (["run", "L=4", "U=1,", "4]"], "in quotes"),
        (["plot", "a.h5", "-o", "a.png", "--xlim", "0", "x"], "a number or auto"),
        (["plan", "--ranks", "0"], "from 1"),
        (["merge", "a.h5"], "--output"),
    ],
)
def test_a_usage_error_names_its_cause(words, cause):
    with pytest.raises(InputError, match=cause):
        parse(words)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_and_a_section_in_the_manual(command):
    with pytest.raises(Answered, match=f"usage: hpcclust {command}") as answer:
        parse([command, "--help"])
    manual = (Path(__file__).parents[2] / "docs/commands.md").read_text("utf-8")
    flags = {word.strip("[],.()`") for word in str(answer.value).split() if word[:2] == "--"}
    assert f"`{command}" in manual
    assert {flag for flag in flags if flag not in manual} == set()
