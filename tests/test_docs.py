"""The examples of the README and of docs/ run, and their links lead somewhere."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from itertools import groupby
from pathlib import Path
from urllib.parse import unquote

import pytest

from hpcclust.jobfile import job_from_text
from tests.helpers import environment, needs, python

ROOT = Path(__file__).parents[1]
CONTENTS = re.findall(r" (\S+\.md)", (ROOT / "mkdocs.yml").read_text("utf-8"))
PAGES = [ROOT / "README.md", *(ROOT / "docs" / name for name in CONTENTS)]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
RUN, SHOWN = ("sh", "python", "toml"), ("text", "console", "json", "math", "bibtex")
# What an example needs beyond the embedded default, by a word that it holds.
OPTIONAL = {"mpirun": "mpirun", "mpi4py": "mpi4py", "hpcclust dmrg": "tenpy", "h5dump": "h5dump"}
OPTIONAL |= {"hpcclust plot": "matplotlib", "slepc": "slepc4py", "to_xarray": "xarray"}

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    for indent, language, code in FENCE.findall(page.read_text(encoding="utf-8")):
        yield language, re.sub(rf"(?m)^{indent}", "", code)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def run_example(command, folder, code):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        command,
        cwd=folder,
        env=environment(PATH=path, SLURM_CONF=os.devnull),  # no example reaches a real queue
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, f"{code}\n{done.stderr}"


def examples(page):
    """Python blocks that follow one another are one script, as they are in a notebook."""
    runnable = (block for block in blocks(page) if block[0] in RUN)
    for language, alike in groupby(runnable, lambda block: block[0]):
        codes = [code for _, code in alike]
        yield from (
            (language, code) for code in (["".join(codes)] if language == "python" else codes)
        )


def test_the_examples_run_in_order_in_one_folder(tmp_path):
    shutil.copytree(ROOT / "jobs", tmp_path / "jobs")
    found = [example for page in PAGES for example in examples(page)]
    needs(*(name for word, name in OPTIONAL.items() if any(word in code for _, code in found)))
    for language, code in found:
        if language == "sh":
            run_example(["bash", "-e", "-o", "pipefail", "-c", code], tmp_path, code)
        elif language == "python":
            run_example([sys.executable, "-c", code], tmp_path, code)
        else:
            assert job_from_text(code, command="run").points


def test_the_site_has_every_page():
    assert sorted(PAGES[1:]) == sorted((ROOT / "docs").glob("*.md"))


def test_the_site_builds_with_its_formulas(tmp_path):
    needs("mkdocs", "latex2mathml")
    python("-m", "mkdocs", "build", "--site-dir", tmp_path, cwd=ROOT)
    pages = (page.read_text("utf-8") for page in tmp_path.glob("*.html"))
    formulas = [formula for page in pages for formula in re.findall("<math.*?</math>", page)]
    written = [code for page in PAGES[1:] for language, code in blocks(page) if language == "math"]
    assert len(formulas) == len(written) > 0
    assert [formula for formula in formulas if "\\" in formula] == [], "a command was not rendered"
    cells, lattices = ((tmp_path / f"{n}.html").read_text("utf-8") for n in ("cells", "lattices"))
    assert "h<sub>ab</sub>(R)" in lattices
    assert "<code>NAME_hr.dat</code>" in cells


def test_the_written_pages_are_up_to_date():
    for path, text in runpy.run_path(ROOT / "scripts/write_reference.py")["pages"]().items():
        assert path.read_text("utf-8") == text, "run scripts/write_reference.py"


@every_page
def test_each_block_is_either_run_or_marked_as_shown(page):
    assert {language for language, _ in blocks(page)} <= {*RUN, *SHOWN}


@every_page
def test_links_and_images_resolve(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r'(?:\]\(|src=")([^)"\s]+)', text):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
