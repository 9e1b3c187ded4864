"""A `[feeder]` table that is ready to be pasted into a study."""

import re
from collections.abc import Mapping
from typing import Any

from scenarios.inputs.feeders.advice import Unclear
from scenarios.inputs.study.document import as_toml
from scenarios.inputs.study.keys.feeder import FEEDER
from scenarios.inputs.study.reading import IN_MEMORY

_INTRODUCTION = "Put this in place of the study's feeder table, and check each guess:"
_NOT_ENOUGH = "The table below is not enough. With it, this is left to mend:"
_FOR_A_DICT = "Add these keys to the study's feeder table, and check each guess:"


def advised_table(table: Mapping[str, Any], error: Unclear) -> str:
    """The keys that the study sets, and then the guesses."""
    guesses = error.guesses
    kept = {
        name: value
        for name, value in table.items()
        if name != "columns" and value not in (None, [], FEEDER[name].default)
    }
    kept |= {f"columns.{_key(name)}": value for name, value in (table["columns"] or {}).items()}
    held = [name for name, value in kept.items() if str(value).endswith(IN_MEMORY)]
    shown = (name for name in kept if name not in guesses and name not in held)
    lines = [f"{name} = {as_toml(kept[name])}" for name in shown]
    for name, (value, why) in guesses.items():
        is_number = name == "substation" and re.fullmatch(r"0|[1-9]\d{0,8}", str(value))
        setting = f"{name} = {value if is_number else as_toml(value)}"
        lines.append(f"{setting:<32} # guess: {' '.join(why.split())}")
    left = [_NOT_ENOUGH, *(f"  {problem}" for problem in error.left)] if error.left else []
    return "\n".join([*left, _FOR_A_DICT if held else _INTRODUCTION, "", "[feeder]", *lines])


def _key(name: str) -> str:
    return name if re.fullmatch(r"(\w+\.)?\w+", name, re.A) else as_toml(name)
