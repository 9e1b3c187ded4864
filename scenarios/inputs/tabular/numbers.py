"""Numbers as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from market.arrays import Bools, Floats

_PLAIN = r"^[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?$"
_EITHER_MARK = r"^[-+]?[1-9][0-9]{0,2}\.[0-9]{3}$"  # 1.234 may be 1234
PLACEHOLDERS = frozenset({"-", "--", "\u2013", "\u2014", "na", "n/a", "n/e", "nan", "null", "none"})

_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])? ?(?P<money>[$€£¥])? ?(?P<late_sign>-)?"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<minus>-)? ?(?P<unit>[^\d\s().,:+-][^()]{0,15}?)?(?(open)\))",
    re.ASCII,
)
_BY_MARK = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?"),
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


class Spelling(NamedTuple):
    by_mark: dict[str, float]  # the value under each decimal mark that fits
    unit: str  # typed beside the number


def spell(text: str) -> Spelling:
    """Every way to read a cell as a number: none, one, or one for each decimal mark."""
    match = _DRESSED.fullmatch(unicodedata.normalize("NFKC", text).translate(_SIGNS))
    if match is None:
        return Spelling({}, "")
    signs = [match[part] for part in ("open", "sign", "late_sign", "minus") if match[part]]
    if len(signs) > 1:
        return Spelling({}, "")
    sign = "-" if signs and signs != ["+"] else ""
    by_mark = {}
    for mark, pattern in _BY_MARK.items():
        if pattern.fullmatch(match["digits"]):
            digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
            by_mark[mark] = float(sign + digits + (match["exponent"] or ""))
    return Spelling(by_mark, (match["money"] or "") + (match["unit"] or ""))


def marks_shown(spellings: Iterable[Spelling]) -> set[str]:
    """The decimal marks that some cell leaves no doubt about."""
    return {next(iter(s.by_mark)) for s in spellings if len(s.by_mark) == 1}


def read_plain(texts: pa.Array, decimal: str | None) -> tuple[Floats, dict[str, Bools], set[str]]:
    """Most cells are bare numbers, and are converted at once, with any mark as the decimal one.

    Also gives, per mark, the cells in which it may group thousands; and the marks beyond doubt.
    """
    has = {mark: _flags(pc.match_substring(texts, mark)) for mark in ".,"}
    pointed = pc.replace_substring(texts, ",", ".") if has[","].any() else texts
    try:
        values = np.array(pc.cast(pointed, pa.float64()))
    except pa.ArrowInvalid:
        plain = _flags(pc.match_substring_regex(pointed, _PLAIN))
        values = np.full(len(texts), np.nan)
        values[plain] = pc.cast(pointed.filter(plain), pa.float64()).to_numpy()
    either = np.array(pc.binary_length(texts)) <= len("-123.456")
    either[either] = _flags(pc.match_substring_regex(pointed.filter(either), _EITHER_MARK))
    shown = set()
    for mark, has_mark in has.items():
        if decimal not in (None, mark):
            values[has_mark & ~either] = np.nan
        elif (has_mark & ~either & ~np.isnan(values)).any():
            shown.add(mark)
    return values, {mark: either & has_mark for mark, has_mark in has.items()}, shown


def _flags(flags: pa.Array) -> Bools:
    return np.array(flags.to_numpy(zero_copy_only=False))
