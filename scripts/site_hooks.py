"""For MkDocs: formulas that need no script or network, and the files that pages link to."""

import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_FORMULA = re.compile(r"(?ms)^```math\n(.*?)^```$")
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)(?:#[^)]*)?\)")
_VERBATIM = re.compile(r"(?s)(<code\b.*?</code>|<math\b.*?</math>|<[^>]*>)")
# One letter alone is a symbol. After a longer word, the underscore is part of a name.
_INDEX = re.compile(r"((?<![A-Za-z_])[A-Za-z]†?|[Α-ω])_([A-Za-z0-9α-ω↑↓]+)")
_POWER = re.compile(r"\^\(([^()]*)\)")


def on_files(files: Any, config: Any) -> Any:
    """Files outside docs/, such as example jobs, go into the site as plain text."""
    texts = (page.content_string for page in files.documentation_pages())
    for name in {name for text in texts for name in _OUTSIDE.findall(text)}:
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = _OUTSIDE.sub(r"](source/\1.txt)", markdown)
    return _FORMULA.sub(_displayed, markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Set the indices of symbols in running text, such as h_ab and N^(-3/2)."""
    parts = _VERBATIM.split(html)
    for index in range(0, len(parts), 2):
        parts[index] = _POWER.sub(r"<sup>\1</sup>", _INDEX.sub(r"\1<sub>\2</sub>", parts[index]))
    return "".join(parts)


def _displayed(formula: re.Match[str]) -> str:
    return f'<div class="formula">{convert(formula[1], display="block")}</div>'
