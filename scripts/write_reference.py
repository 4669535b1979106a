"""Write the files that follow from the code: the manual's reference and notebook, and the stub.

python scripts/write_reference.py
"""

import argparse
import ast
import inspect
import json
import re
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import hpcclust
from hpcclust import api, keywords
from hpcclust.cli.arguments import Parser
from hpcclust.cli.flags import COMMANDS as PROGRAM
from hpcclust.grouping import grouped
from hpcclust.jobfile.keys import KEYS, TABLES
from hpcclust.jobfile.uses import ASIDE, COMMANDS, USES, Refused
from hpcclust.keywords import AllKeys, meanings
from hpcclust.observables import OBSERVABLES
from hpcclust.studies.state import GroundState

DOCS = Path(__file__).parents[1] / "docs"
WRITTEN = "Written by scripts/write_reference.py."
NOTICE, FROM_HERE = f"<!-- {WRITTEN} -->", f"<!-- From here on: {WRITTEN} -->"
STUB_IMPORTS = """
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from matplotlib.figure import Figure

from hpcclust.api import Limits
from hpcclust.errors import ConvergenceError, HpcclustError, InputError
from hpcclust.keywords import File, Number, Scan
from hpcclust.parallel import Comm
from hpcclust.results import Results, Row
from hpcclust.studies.state import GroundState
"""


def keys_page() -> Iterator[str]:
    yield from (NOTICE, "", "# Keys", "")
    yield "These are the keys of a [job](jobs.md), under the table of the job file that holds each."
    yield "The last columns show what each command does with a key:"
    yield from ("", "- ✓ It uses the key.", "- – It ignores the key, and says so.")
    yield "- ✗ It refuses the job, unless the key's value changes nothing, as `T = 0` does."
    for table in TABLES:
        yield from ("", f"## [{table}]", "", f"| key | meaning | {' | '.join(COMMANDS)} |")
        yield "|---" * (2 + len(COMMANDS)) + "|"
        for key, meaning in meanings(AllKeys).items():
            if table == (KEYS[key].table if key in KEYS else "model"):
                yield f"| `{key}` | {meaning} | {' | '.join(map(_mark, USES[key].values()))} |"
        if table == "measure":
            yield ""
            yield "The [observables](observables.md) are"
            yield ", ".join(f"`{name}`" for name in sorted(OBSERVABLES)) + "."


def _mark(use: Any) -> str:
    return "✗" if isinstance(use, Refused) else "–" if use == ASIDE else "✓"


def commands_page() -> Iterator[str]:
    """The page's own text, up to the notice, and then every command's flags."""
    yield (DOCS / "commands.md").read_text("utf-8").partition(FROM_HERE)[0] + FROM_HERE
    uses = [(name, action) for name in PROGRAM for action in Parser(name)._actions[1:]]
    alike = grouped(uses, lambda use: (_flag(use[1]), use[1].help))
    yield from ("", "## Arguments that several commands take", "")
    yield from ("| argument | commands | meaning |", "|---|---|---|")
    for (flag, text), users in alike.items():
        if len(users) > 1:
            yield f"| {flag} | {', '.join(name for name, _ in users)} | {text} |"
    own = grouped((users[0] for users in alike.values() if len(users) == 1), lambda use: use[0])
    for name, users in own.items():
        yield from (
            "",
            f"## Further arguments of {name}",
            "",
            "| argument | meaning |",
            "|---|---|",
        )
        yield from (f"| {_flag(action)} | {action.help} |" for _, action in users)


def _flag(action: argparse.Action) -> str:
    value = action.metavar or ("COMMAND" if action.choices else action.dest.upper())
    value = "" if action.nargs == 0 else value if isinstance(value, str) else " ".join(value)
    return f"`{', '.join(action.option_strings)} {value}`".replace("` ", "`").replace(" `", "`")


def stub() -> Iterator[str]:
    """Signatures with every key spelled out, for editors that can't read `Unpack`, such as Jedi."""
    yield f"# {WRITTEN}"
    yield STUB_IMPORTS
    yield f"__all__ = {hpcclust.__all__}\n__version__: str"
    source = {n.name: n for n in ast.parse(inspect.getsource(api)).body if hasattr(n, "name")}
    keys = {
        node.target.id: node.annotation.slice.elts[0]
        for node in ast.walk(ast.parse(inspect.getsource(keywords)))
        if isinstance(node, ast.AnnAssign) and node.target.id in meanings(AllKeys)
    }
    for function in (source[name] for name in source if name in hpcclust.__all__):
        arguments = function.args
        if function.decorator_list:
            for key in meanings(getattr(keywords, function.decorator_list[0].args[0].id)):
                arguments.kwonlyargs.append(ast.arg(key, keys.get(key, ast.Name("Scan"))))
                arguments.kw_defaults.append(ast.Constant(...))
            arguments.kwarg = None
        returns = ast.unparse(function.returns).strip("'")
        yield f"def {function.name}({ast.unparse(arguments)}) -> {returns}: ..."


def api_page() -> Iterator[str]:
    yield from (NOTICE, "", "# Python reference", "")
    yield "[Python](python.md) shows these in use. `**keys` stands for the [job keys](keys.md)."
    for name in vars(api):
        if name in hpcclust.__all__ and inspect.isfunction(function := getattr(api, name)):
            yield from ("", f"## {name}", "", f"`hpcclust.{name}{_signature(function)}`")
            yield from _described(function)
    for kind in (hpcclust.Results, hpcclust.Row, GroundState):
        yield from ("", f"## {kind.__name__}", *_described(kind))
        for name, member in (vars(kind.__mro__[1]) | vars(kind)).items():
            if not name.startswith("_"):
                call = "" if isinstance(member, cached_property) else _signature(member)
                yield from ("", f"### {kind.__name__}.{name}{call}".replace("*", r"\*"))
                yield from _described(member)


def _signature(function: Any) -> str:
    """Without types, and with the job's keys folded up again."""
    parameters = dict(inspect.signature(function).parameters)
    own = [
        p for name, p in parameters.items() if name not in (*USES, "self") or "U" not in parameters
    ]
    bare = [p.replace(annotation=p.empty) for p in own if p.name != "self"]
    if "U" in parameters:
        bare.append(inspect.Parameter("keys", inspect.Parameter.VAR_KEYWORD))
    return str(inspect.Signature(bare))


def _described(thing: Any) -> list[str]:
    text = (inspect.getdoc(thing) or "").partition("\n\nKeyword Args:")[0]
    text = re.sub(r"(?m)^(Args|Attributes):\n", "", text)
    text = re.sub(r"(?m)^    ([*\w, ]+):", r"- `\1`:", text)
    return ["", text.replace("\n        ", "\n  ")]


def notebook(page: str) -> str:
    """The tutorial's Python examples as cells, with the text between them."""
    cells = []
    # Whoever reads the notebook has installed hpcclust already.
    page = re.sub(
        r"(?s)\nIn about 20.*?(?=\n## One)",
        "\nInstall hpcclust [first](tutorial.md#install).\n",
        page,
    )
    for number, part in enumerate(re.split(r"(?ms)^```python\n(.*?)^```\n", page)):
        kind: dict[str, Any] = {"cell_type": "markdown"}
        if number % 2:
            kind = {"cell_type": "code", "execution_count": None, "outputs": []}
        if source := part.strip().splitlines(keepends=True):
            cells.append(kind | {"id": f"cell-{number}", "metadata": {}, "source": source})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    document = {
        "cells": cells,
        "metadata": {"kernelspec": kernel},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    return json.dumps(document, indent=1, ensure_ascii=False)


def observable_names() -> str:
    lines = textwrap.fill(f"observables: {', '.join(sorted(OBSERVABLES))}", 96)
    summary = f"The list in `run --help`, which then needs no NumPy. {WRITTEN}"
    return f'"""{summary}"""\n\nLISTED = """\n{lines}\n"""\n'


def _formatted(code: str) -> str:
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", "__init__.pyi"]
    return subprocess.check_output(command, input=code, text=True, cwd=DOCS.parent)


def pages() -> dict[Path, str]:
    texts = {
        "keys.md": "\n".join(keys_page()),
        "commands.md": "\n".join(commands_page()),
        "api.md": "\n".join(api_page()),
        "tutorial.ipynb": notebook((DOCS / "tutorial.md").read_text("utf-8")),
    }
    written = {DOCS / name: text + "\n" for name, text in texts.items()}
    modules = {"__init__.pyi": "\n".join(stub()), "cli/observable_names.py": observable_names()}
    return written | {
        DOCS.parent / "hpcclust" / name: _formatted(code) for name, code in modules.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
