"""Read the study file's TOML, whichever editor saved it, and spell values for it."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from market.errors import InputError
from scenarios.inputs.tabular.table import quote
from scenarios.inputs.tabular.text import decode, read_bytes

MAX_STUDY_MB = 1
SECRET = re.compile(r"token|passw|secret|api_?key|credential|^(pwd?|auth|user(name)?)$", re.I)

_MOST_NESTED = 50
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_NESTED}}}"""
)
_PASTED = str.maketrans({"\xa0": " ", "\u201c": '"', "\u201d": '"', "\u201e": '"', "\u200b": ""})
_HINTS = (
    (r'"[^"]*\\', "Write a path with / instead of \\, or put it in single quotation marks."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point."),
    (r"=\s*\d+[./-]\d+[./-]\d+", "Write a date that exists, year first: 2024-07-08."),
    (r"=\s*[\d.]+\s*%", "Write 30 % as 0.3."),
    (r"=\s*(True|False|TRUE|FALSE)", "Write true and false in lower case."),
    (r"=\s*(#|$)", "Give the key a value, or remove it."),
    (r"=\s*[A-Za-z.]", "Put text in quotation marks."),
)


def read_document(path: Path) -> dict[str, Any]:
    text, _ = decode(read_bytes(path, MAX_STUDY_MB), path)
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page or a word processor; valid files are never altered.
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text.translate(_PASTED))
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(path, text, str(error))) from None


def parse_toml(text: str) -> dict[str, Any]:
    fault = "A value is too long or nested too deeply"
    if deep := _DEEP_KEY.search(text):  # the parser's memory grows with the square of its parts
        line = text.count("\n", 0, deep.start()) + 1
        raise tomllib.TOMLDecodeError(f"{fault} (at line {line})")
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError):
        raise tomllib.TOMLDecodeError(fault) from None
    level: list[Any] = [document]
    for _ in range(_MOST_NESTED):
        inner = (value.values() if isinstance(value, dict) else value for value in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise tomllib.TOMLDecodeError(fault)
    return document


def _explain(path: Path, text: str, error: str) -> str:
    lines = text.rstrip("\n").split("\n")
    at = re.search(r"at line (\d+)", error)
    number = min(int(at[1]), len(lines)) if at else len(lines)
    line, reason = lines[number - 1].strip(), error.split(" (at ")[0]
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line))
    hint = next(hints, "A study has [table] lines and key = value lines; see `twoloop init`.")
    if re.search("overwrite|twice|duplicate", reason, re.I):
        hint = "Give each key and table once."
    shown = "" if SECRET.search(line) or "://" in line else f" in {quote(line)}"
    return f"{path}, line {number}: not valid TOML{shown}: {reason}. {hint}"


def as_toml(value: Any) -> str:
    """A key's value, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{name} = {as_toml(part)}" for name, part in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
