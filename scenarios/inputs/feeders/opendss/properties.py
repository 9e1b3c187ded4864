"""An element's properties as the engine gets them: named in full, with files read in."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from scenarios.inputs.feeders.opendss.files import Files
from scenarios.inputs.feeders.opendss.vocabulary import LIBRARIES, RENAMED, Kind, vocabulary
from scenarios.inputs.feeders.opendss.words import ScriptError, Word, spelled

# The engine sets memory aside by these without looking at them.
_MOST = dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps", "seasons"), 100)
_MOST["npts"] = 10_000_000
_MOST_NODES = 100
_TABLE_FORMS = ("csvfile", "sngfile", "dblfile", "pqcsvfile")
# What the columns of a curve's file are. Shapes have the hour first, if their interval is zero.
_CURVES = {"xycurve": ("xarray", "yarray"), "growthshape": ("year", "mult")}
_SHAPES = {"loadshape": "mult", "tshape": "temp", "priceshape": "price"}
_LISTS_OF_NAMES = ("derlist", "pvsystemlist", "elementlist", "genlist", "monbus")
_WRITERS = ("debugtrace", "action")


class Properties:
    def __init__(self, files: Files, skip: Callable[[str], None]) -> None:
        self._files, self._skip = files, skip
        self._sizes: dict[str, dict[str, float]] = defaultdict(dict)  # of each curve and shape

    def spell(self, kind: str, name: str, words: Sequence[Word]) -> str:
        return " ".join(map(spelled, self._allowed(kind, f"{kind}.{name}", words)))

    def _allowed(self, kind: str, element: str, words: Sequence[Word]) -> Iterator[Word]:
        known = vocabulary().kinds[kind]
        words = [_renamed(known, word) for word in words]
        for key, word in known.properties.label(words):
            if key is None:
                raise ScriptError(_unknown(kind, known, word))
            word = word._replace(name=key)
            value = word.value.strip().lower()
            if key in LIBRARIES and value not in ("", "none"):
                raise ScriptError(
                    f"{key} would load a library, and a feeder's file is never run. "
                    "Remove it, and use one of OpenDSS's own models."
                )
            if not value:
                continue
            if key in _TABLE_FORMS:
                yield from self._table(kind, element, word)
            elif "=" in value and key in known.arrays and key in known.allowed:
                values = self._files.array(word.value, of_names=key in _LISTS_OF_NAMES)
                yield from self._arrays(kind, element, {key: values})
            elif key in known.allowed:
                self._check(element, word)
                yield word
            elif (kind, key, value[0]) == ("loadshape", "action", "n"):
                yield Word(key, "normalize")
            elif (kind, key) == ("fuse", "action"):
                yield Word(key, "open" if value[0] == "o" else "close")
            elif key in _WRITERS and value[0] not in "nf":
                self._skip(key)

    def _check(self, element: str, word: Word) -> None:
        if word.name in _MOST or word.name.endswith("interval"):
            try:
                number = float(word.value)
            except ValueError:
                return  # a formula, or a fault that the engine will name
            least = 0 if word.name in ("npts", "seasons") else 1
            if word.name in _MOST and not least <= number <= _MOST[word.name]:
                raise ScriptError(f"{word.name} must be from {least} to {_MOST[word.name]:,}.")
            self._sizes[element]["npts" if word.name == "npts" else word.name[-8:]] = number
        elif word.name.startswith("bus") and word.value.count(".") > _MOST_NODES:
            raise ScriptError(f"{word.name} names more than {_MOST_NODES} nodes.")

    def _table(self, kind: str, element: str, word: Word) -> Iterator[Word]:
        keys: tuple[str, ...] = _CURVES.get(kind, ())
        if kind in _SHAPES:
            keys = ("hour",) if self._sizes[element].get("interval") == 0 else ()
            keys += (_SHAPES[kind], "qmult") if word.name == "pqcsvfile" else (_SHAPES[kind],)
        columns = self._files.columns(word.value, word.name, len(keys))
        return self._arrays(kind, element, dict(zip(keys, columns, strict=True)))

    def _arrays(self, kind: str, element: str, arrays: dict[str, list[str]]) -> Iterator[Word]:
        count = min(map(len, arrays.values()))
        if kind in _SHAPES or kind in _CURVES:  # a short file shortens them
            sizes = self._sizes[element]
            count = sizes["npts"] = int(min(count, sizes.get("npts") or count))
            yield Word("npts", str(count))
        for key, values in arrays.items():
            yield Word(key, " ".join(values[:count]), is_quoted=True)


def _renamed(known: Kind, word: Word) -> Word:
    name = word.name.lower()
    is_old = name in RENAMED and known.properties.full(name) is None
    return word._replace(name=RENAMED[name]) if is_old else word


def _unknown(kind: str, known: Kind, word: Word) -> str:
    if not word.name:
        return f"{kind} has no property left for the value {word.value[:40]!r}. Name its property."
    near = difflib.get_close_matches(word.name.lower(), known.properties.all, 3)
    fix = f"Did you mean {' or '.join(near)}?" if near else "Remove it."
    return f"{kind} has no property {word.name[:40]!r}. {fix}"
