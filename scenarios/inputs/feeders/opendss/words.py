"""The words of an OpenDSS script: how a line falls into them, and how to write one back."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

_CLOSERS = {"(": ")", "[": "]", "{": "}", '"': '"', "'": "'"}
_TOKEN = re.compile(
    r"""\s*(?:
        \((?P<round>[^)]*)\)? | \[(?P<square>[^\]]*)\]? | \{(?P<curly>[^}]*)\}?
        | "(?P<double>[^"]*)"? | '(?P<single>[^']*)'?
        | (?P<bare>(?:[^\s,=!/]+|/(?!/))*)
    )\s*(?P<end>[,=]|!|//|)""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"""[^\s,=!/()\[\]{}"']+""")
_VARIABLE = re.compile(r"""(?<![^\s,=|(\[{"'])@[^\s,=|.^()\[\]{}"']+""")
_TYPED = str.maketrans("\u201c\u201d\u2018\u2019\u2212", "\"\"''-")


class ScriptError(Exception):
    """A fault in the line being read. The reader adds the file and the line."""


class Word(NamedTuple):
    """`name=value`, or a value whose place gives its meaning."""

    name: str
    value: str
    is_quoted: bool = False  # then the engine reads a number as a formula


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are outside block comments."""
    in_comment = False
    for number, line in enumerate(text.translate(_TYPED).split("\n"), 1):
        line = line.strip()
        in_comment = in_comment or line.startswith("/*")
        if in_comment:
            in_comment = "*/" not in line
        elif line:
            yield number, f"~ {line[1:]}" if line[0] == "~" else line


def split(line: str) -> list[Word]:
    words: list[Word] = []
    name, at = "", 0
    while at < len(line) and (token := _TOKEN.match(line, at)):
        *forms, end = token.groups()
        text = next(form for form in forms if form is not None)
        is_quoted, at = forms[-1] is None, token.end()
        if end == "=" and not name and text:
            name = text
        elif name or text or is_quoted or end == ",":
            words.append(Word(name, text, is_quoted))
            name = ""
        if end in ("!", "//"):
            break
    while words and words[-1] == Word("", ""):
        words.pop()
    return words


def first_value(words: Sequence[Word]) -> str:
    if not words or not words[0].value:
        raise ScriptError("the command lacks the name of its element or file.")
    return words[0].value


def expand(word: Word, variables: Mapping[str, str]) -> Word:
    """Put in the values of variables, so that the engine never sees one."""
    if "@" not in word.value:
        return word

    def value_of(found: re.Match[str]) -> str:
        if found[0].lower() not in variables:
            raise ScriptError(f"the variable {found[0]} has no value. Set it first, with Var.")
        return variables[found[0].lower()]

    return word._replace(value=_VARIABLE.sub(value_of, word.value))


def spelled(word: Word) -> str:
    """Text that the engine reads as this one word, whatever the value holds."""
    value = re.sub(r"[\x00-\x1f\x7f]|[^\S ]", " ", word.value)
    if "=" in value or _VARIABLE.search(value):
        raise ScriptError(f"{word.name or 'a name'} cannot have the value {value[:40]!r}.")
    if word.is_quoted or not _PLAIN.fullmatch(value):
        marks = next((pair for pair in _CLOSERS.items() if pair[1] not in value), None)
        if marks is None:
            raise ScriptError(f"the brackets and quotes of {word.name or 'a name'} do not match.")
        value = f"{marks[0]}{value}{marks[1]}"
    return f"{word.name}={value}" if word.name else value


class Names:
    """Names in the engine's order. An abbreviation means the first that begins with it."""

    def __init__(self, names: Sequence[str]) -> None:
        self.all = [name.lower() for name in names]
        self._index: dict[str, int] = {}
        for index, name in enumerate(self.all):
            for length in range(1, len(name)):
                self._index.setdefault(name[:length], index)
        self._index |= {name: index for index, name in enumerate(self.all)}

    def full(self, name: str) -> str | None:
        index = self._index.get(name.lower())
        return None if index is None else self.all[index]

    def label(self, words: Sequence[Word]) -> Iterator[tuple[str | None, Word]]:
        """Each word's name in full, or None. One without a name comes after the word before it."""
        index = -1
        for word in words:
            index = self._index.get(word.name.lower(), len(self.all)) if word.name else index + 1
            yield self.all[index] if index < len(self.all) else None, word
