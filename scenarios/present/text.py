"""Users' text on a terminal."""

import re

# Control characters but the line feed, and the marks that reverse the direction of writing.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """`text` without anything that a terminal would take as a command."""
    return _UNSAFE.sub("", text.replace("\t", " "))


def one_line(text: str) -> str:
    return printable(text).replace("\n", " ")
