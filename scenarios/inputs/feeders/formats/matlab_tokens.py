"""Split MATLAB text into statements of tokens."""

import re
from collections.abc import Iterator
from typing import NamedTuple

_NUMBER = r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?"
_TOKEN = re.compile(
    rf"(?P<space>[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)|(?P<number>{_NUMBER})"
    r"|(?P<name>[A-Za-z]\w*+)|(?P<symbol>\.[*/^']|[=~<>]=|[\s\S])",
    re.ASCII,
)
_STRING = re.compile(r"'(?:[^'\n]|'')*+'|\"[^\"\n]*+\"")
# Nearly all of a case file is rows of plain numbers, which are taken whole.
_ROW = re.compile(rf"(?:[ \t]*+[-+]?{_NUMBER}(?=[\s;]))++(?=[ \t]*+[;\n])", re.ASCII)
_COMMENT_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class NotUnderstood(Exception):
    """MATLAB that is wrong, or beyond what case files use."""

    def __init__(self, reason: str, line: int = 0) -> None:
        super().__init__(reason)
        self.reason, self.line = reason, line


class Token(NamedTuple):
    kind: str  # "number", "row", "name", "string" or "symbol"
    text: str
    line: int
    after_space: bool


def statements(text: str) -> Iterator[list[Token]]:
    text = _without_block_comments(text) + "\n"
    tokens: list[Token] = []
    brackets: list[Token] = []
    position, line, after_space = 0, 1, False
    while position < len(text):
        kind, word = _next(text, position, tokens, brackets, after_space)
        token = Token(kind, word, line, after_space)
        position, line, after_space = position + len(word), line + word.count("\n"), kind == "space"
        if word in _CLOSERS:
            brackets.append(token)
        elif word in _CLOSERS.values() and (not brackets or _CLOSERS[brackets.pop().text] != word):
            raise NotUnderstood(f"{word} closes no bracket", line)
        if word in (";", ",", "\n") and not brackets:
            if tokens:
                yield tokens
            tokens = []
        elif kind != "space":
            tokens.append(token)
    if brackets:
        raise NotUnderstood(f"{brackets[-1].text} is never closed", brackets[-1].line)
    if tokens:
        yield tokens


def _next(
    text: str, position: int, tokens: list[Token], brackets: list[Token], after_space: bool
) -> tuple[str, str]:
    last = tokens[-1] if tokens else Token("symbol", ";", 0, False)
    starts_row = brackets and brackets[-1].text == "[" and last.text in ("[", ";", "\n")
    if starts_row and (row := _ROW.match(text, position)):
        return "row", row[0]
    follows_value = last.kind != "symbol" or last.text in (")", "]", "}", "'")
    transposes = text[position] == "'" and follows_value and not after_space
    if not transposes and (string := _STRING.match(text, position)):
        return "string", string[0]
    match = _TOKEN.match(text, position)
    assert match is not None and match.lastgroup is not None  # any character is a symbol
    return match.lastgroup, match[0]


def _without_block_comments(text: str) -> str:
    if "%{" not in text and "#{" not in text:
        return text
    lines, depth = text.split("\n"), 0
    for i, line in enumerate(lines):
        if mark := _COMMENT_MARK.fullmatch(line):
            depth = max(depth + (1 if mark[1] == "{" else -1), 0)
        elif depth:
            lines[i] = "%"
    return "\n".join(lines)
