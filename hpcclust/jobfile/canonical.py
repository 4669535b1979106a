"""Settings as strict TOML, in one spelling, that reads back as the same settings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from fractions import Fraction
from typing import Any

from hpcclust.job import Dmrg, Levels, Measure, Solver
from hpcclust.jobfile.cells import cell_lines
from hpcclust.jobfile.keys import KEYS, TABLES, Settings
from hpcclust.jobfile.ranges import spaced
from hpcclust.jobfile.supercells import size_label
from hpcclust.jobfile.values import LARGEST, BadValue, quoted, real
from hpcclust.model.torus import Torus

_DEFAULTS = {
    **dict.fromkeys(("t2", "phi", "T"), (0.0,)),
    **{"t": (1.0,), "twist": ((0.0,),)},
    **asdict(Measure()) | asdict(Solver()) | asdict(Levels()) | asdict(Dmrg()),
}
_SHORTEST_RANGE = 6


def canonical_text(settings: Settings, moved: Mapping[str, str]) -> str:
    """The job as TOML. `moved` gives the table of each key that is to leave its usual one."""
    sections = []
    for table in TABLES:
        if table == "clusters" and len(settings["clusters"]) > 1:
            sections += [
                ["[[clusters]]", *_lines(each, table, {})] for each in settings["clusters"]
            ]
            continue
        lines = _lines(settings["clusters"][0] if table == "clusters" else settings, table, moved)
        if table == "model" and settings.get("extra_waves"):
            waves = (f"{{ {', '.join(_lines(w, table, {}))} }}" for w in settings["extra_waves"])
            lines.append(f"extra_waves = [{', '.join(waves)}]")
        if lines:
            sections.append([f"[{table}]", *lines])
    if cell := settings.get("cell"):
        sections.append(["[cell]", f"name = {quoted(cell.name)}", *cell_lines(cell)])
    sections += [["[[model.hoppings]]", *each.lines()] for each in settings.get("hoppings", ())]
    return "\n".join("\n".join(section) + "\n" for section in sections)


def _lines(settings: Settings, table: str, moved: Mapping[str, str]) -> list[str]:
    return [
        f"{name} = {_value(name, settings[name])}"
        for name, key in KEYS.items()
        if name in settings and moved.get(name, key.table) == table and not key.tabular
        if name not in _DEFAULTS or settings[name] != _DEFAULTS[name]
    ]


def _value(name: str, value: Any) -> str:
    if spell := KEYS[name].spell:
        return spell(value)
    if KEYS[name].scans or name == "omega":
        return _scan(name, value)
    if name in ("observables", "chi", "matsubara"):
        return json.dumps(value)
    if name == "memory":
        power = max(power for power in range(5) if value % 1024**power == 0)
        return f'"{value // 1024**power}{("B", "KiB", "MiB", "GiB", "TiB")[power]}"'
    return '"all"' if value is None else _spelled(value)


def _scan(name: str, values: Sequence[Any]) -> str:
    if len(values) == 1:
        return _spelled(values[0])
    if len(values) >= _SHORTEST_RANGE and _is_range(name, values):
        start, stop = _spelled(values[0]), _spelled(values[-1])
        return f"{{ start = {start}, stop = {stop}, num = {len(values)} }}"
    return f"[{', '.join(map(_spelled, values))}]"


def _is_range(name: str, values: Sequence[Any]) -> bool:
    """Whether a range from the first value to the last reads back as exactly these values."""
    read = real if name == "omega" else KEYS[name].read
    try:
        again = map(read, spaced(values[0], values[-1], len(values)))
        return all(repr(a) == repr(b) for a, b in zip(again, values, strict=True))
    except BadValue:
        return False


def _spelled(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value)
    if isinstance(value, Torus):
        return json.dumps(size_label(value))
    axes = value if isinstance(value, tuple) else (value,)
    text = "x".join(map(_number, axes))
    return text if len(axes) == 1 and not isinstance(axes[0], Fraction) else f'"{text}"'


def _number(number: float | Fraction) -> str:
    if isinstance(number, Fraction):
        return f"{number.numerator}/{number.denominator}" if number else "0"
    return str(int(number)) if abs(number) <= LARGEST and number == int(number) else repr(number)
