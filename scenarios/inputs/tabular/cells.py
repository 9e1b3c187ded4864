"""Split a text file or a workbook into rows of text cells."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import chain, compress, islice
from pathlib import Path
from typing import Any

from market.errors import InputError

MAX_UNPACKED_MB = 1000

Row = tuple[int, list[str]]  # the number that an editor shows, and the cells

_END = "\x00end"  # no decoded text holds a NUL
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>|</c>)")


def is_workbook(data: bytes, path: Path) -> bool:
    """Go by the contents: exports often carry the wrong extension."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: this is an old (.xls) or password-protected workbook. "
            "Save it as .xlsx without a password, or as CSV."
        )
    if data.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: the file is compressed. Unpack it first.")
    return data.startswith(b"PK\x03\x04")


def find_separator(text: str) -> str:
    """The separator that splits most of the first lines into equally many cells."""
    if declared := re.match(r'\s*"?sep=(.)"?\n', text, re.I):
        return declared[1]
    unquoted = re.sub(r'"[^"\n]*"', "q", text[:500_000])
    lines = [line for line in unquoted.split("\n", 500)[:500] if line.strip()]

    def usual(separator: str) -> tuple[int, int]:
        """How many separators a line has most often, and how many lines have any."""
        counts = Counter(count for line in lines if (count := line.count(separator)))
        return (counts.most_common(1)[0][0], counts.total()) if counts else (0, 0)

    commas, comma_lines = usual(",")
    for separator in sorted("\t;", key=lambda separator: -usual(separator)[1]):
        count, line_count = usual(separator)
        # Decimal commas give at most one comma a cell.
        outvoted = comma_lines > line_count and commas > count + 1
        if line_count > comma_lines / 2 and not outvoted:
            return separator
    return "|" if usual("|")[1] > comma_lines else ","


def with_commas(text: str) -> str:
    """A table that only spaces set apart, as CSV. Any other text comes back as it is."""
    lines = [line.strip() for line in text[:50_000].splitlines()[:100] if line.strip()]
    is_data = [bool(re.fullmatch(r"[-+.\d][^,;\t|]*\d", line)) for line in lines]
    if sum(is_data) * 2 <= len(lines):
        return text
    widths = {len(line.split()) for line in compress(lines, is_data)}
    if is_data[0]:  # no header, so only a block of bare numbers counts
        is_block = all(re.fullmatch(r"[-+.\deE ]+", line) for line in lines)
        return _commas(text) if is_block and len(widths) == 1 and min(widths) > 2 else text
    header = lines[is_data.index(True) - 1]
    # A name may have spaces of its own, if two or more lie between the names.
    for gap in (r" +(?![ (\[])", r"  +"):
        names = re.split(gap, header)
        if widths == {len(names)} != {1} and "," not in header:
            titles, _, rows = text.partition(header)
            return titles + ",".join(names) + _commas(rows)
    return text


def _commas(rows: str) -> str:
    return re.sub(" +", ",", re.sub(r"(?m)^ +| +$", "", rows))


def text_rows(text: str, separator: str, path: Path, first: int = 1) -> Iterator[Row]:
    """`first` is the number of the text's first line."""
    lines = chain((line[0] for line in re.finditer(r".*\n|.+", text)), [_END])
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END]:
                    return
                break
            yield number, cells
            number = reader.line_num + first
    except csv.Error:
        pass
    raise InputError(
        f'{path}, row {number}: a quotation mark (") is never closed, or a cell is far too long. '
        "Close or remove the mark."
    )


class Workbook:
    """The values in an .xlsx file. Formulas are never evaluated."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._path = path
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                self._check(archive)
                sheets = (name for name in archive.namelist() if "worksheets/" in name)
                uncalculated = any(_UNCALCULATED.search(archive.read(name)) for name in sheets)
            self._values = self._open(data, data_only=True)
            self._formulas = self._open(data, data_only=False) if uncalculated else None
        except InputError:
            raise
        except Exception as error:  # a damaged archive fails in many ways
            raise self._damaged(error) from None
        self.sheet_names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def is_visible(self, name: str) -> bool:
        return bool(self._values[name].sheet_state == "visible")

    def rows(self, name: str) -> Iterator[Row]:
        try:
            rows = self._rows(self._values, name)
            if self._formulas is not None:
                # A formula with no stored result shows as typed, so it cannot pass for empty.
                rows = (
                    [
                        formula if value is None else value
                        for value, formula in zip(*both, strict=True)
                    ]
                    for both in zip(rows, self._rows(self._formulas, name), strict=True)
                )
            for number, values in enumerate(rows, 1):
                yield number, [_cell_text(value) for value in values]
        except Exception as error:
            raise self._damaged(error) from None

    def _check(self, archive: zipfile.ZipFile) -> None:
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise InputError(
                f"{self._path}: this archive is not an .xlsx workbook. "
                "Unpack it, or save the table as .xlsx or CSV."
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise InputError(
                f"{self._path}: the workbook unpacks to more than the limit of "
                f"{MAX_UNPACKED_MB:,} MB. Cut it down, or save the table as CSV."
            )

    @staticmethod
    def _open(data: bytes, *, data_only: bool) -> Any:
        import openpyxl

        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            return openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False
            )

    @staticmethod
    def _rows(book: Any, name: str) -> Iterator[Any]:
        book[name].reset_dimensions()  # some exporters declare a wrong size
        return islice(book[name].iter_rows(values_only=True), 2**20)  # Excel's last row

    def _damaged(self, error: Exception) -> InputError:
        return InputError(
            f"{self._path}: the workbook is damaged ({type(error).__name__}). "
            "Save it again as .xlsx or CSV."
        )


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, dt.datetime):  # stored as a fraction of a day, so a little off
        return (value + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return unicodedata.normalize("NFC", str(value))
