"""Users' text in a CSV file."""

import re

# Where a formula could start: in some countries a spreadsheet also splits cells at semicolons.
_FORMULA = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])")
_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?")


def as_text(cell: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would run. A number stays a number."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub("'", cell)
