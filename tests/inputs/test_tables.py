import csv
import datetime as dt
import io
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

from market.errors import InputError
from scenarios.inputs.tabular import cells, read, text
from scenarios.inputs.tabular.read import read_table
from tests.inputs.files import refusal, write

NAMES = ("name", "kw")
ROWS = [["name", "kw"], ["Müller", "1.5"], ["b", "20"]]


def contents(table):
    columns = [table.text(i).tolist() for i in range(len(table.headers))]
    return [table.headers, *map(list, zip(*columns, strict=True))]


def numbers(tmp_path, column, **keys):
    path = write(tmp_path, ["name;kw", *(f"x;{cell}" for cell in column)])
    return read_table(path, names=NAMES).numbers(1, **keys)


def workbook(tmp_path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("separator", "end"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_encodings_separators_and_line_ends(tmp_path, encoding, separator, end):
    path = write(tmp_path, end.join(map(separator.join, ROWS)), encoding=encoding)
    table = read_table(path, names=NAMES)
    assert contents(table) == ROWS
    assert bool(table.notes) == (encoding == "cp1252")


@pytest.mark.parametrize("header", ["  name kw (peak)", "name    kw at peak"])
def test_cells_set_apart_by_spaces(tmp_path, header):
    lines = ["A title", header, "   1   1.234 ", "  22  -7", "333 0.5"]
    table = read_table(write(tmp_path, lines), names=NAMES)
    assert (len(table.headers), table.row_numbers.tolist()) == (2, [3, 4, 5])
    assert table.numbers(1).values.tolist() == [1.234, -7, 0.5]
    lines[1] = "name of bus kw"
    assert "no row names" in refusal(read_table, write(tmp_path, lines), names=NAMES)


def test_a_guessed_code_page_is_stated(tmp_path):
    path = write(tmp_path, ["name,kw", "Подстанция Северная,1"], encoding="cp1251")
    table = read_table(path, names=NAMES)
    assert table.cell(0, 0) == "Подстанция Северная"
    assert "cp1251" in table.notes[0]


@pytest.mark.parametrize("names", [NAMES, ()])
def test_titles_units_blank_rows_and_footers_are_left_out(tmp_path, names):
    lines = ["My export", "Made on,2024-07-01", "", "name,kw", "-,kW", "a,1", ",", "# remark"]
    lines += ["b,2", "c,3", "d,4", "Total,10", "", "Source: somebody, somewhere"]
    table = read_table(write(tmp_path, lines), names=names)
    assert contents(table) == [["name", "kw [kW]"], ["a", "1"], ["b", "2"], ["c", "3"], ["d", "4"]]
    assert table.row_numbers.tolist() == [6, 9, 10, 11]


def test_random_text_survives_quoting(tmp_path):
    rng = np.random.default_rng(0)
    for separator in ",;\t" * 10:
        names = ["x" + "".join(rng.choice(list("ab,;\"'\n |é=<"), 6)) + "x" for _ in range(8)]
        rows = [["name", "kw"], *([name, str(i)] for i, name in enumerate(names))]
        buffer = io.StringIO()
        csv.writer(buffer, delimiter=separator, quoting=csv.QUOTE_ALL).writerows(rows)
        assert contents(read_table(write(tmp_path, buffer.getvalue()), names=NAMES)) == rows


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["1,5", "1.234", "1.234,5", "1 234,5"], [1.5, 1234, 1234.5, 1234.5]),
        (["1.5", "1.234", "1,234", "1'234.5"], [1.5, 1.234, 1234, 1234.5]),
        (["0,125", "1,234", "1,5E3"], [0.125, 1.234, 1500]),
        (["\u22122.5", "(2.5)", "2.5-", "+2.5", "\uff12"], [-2.5, -2.5, -2.5, 2.5, 2]),
    ],
)
def test_number_spellings(tmp_path, column, expected):
    assert numbers(tmp_path, column).values.tolist() == expected


def test_random_numbers_in_both_conventions(tmp_path):
    values = np.round(np.random.default_rng(1).normal(0, 1, 200) * np.logspace(0, 7, 200), 2)
    english = [f"{value:,.2f}" for value in values]
    german = [cell.translate(str.maketrans(".,", ",.")) for cell in english]
    for column in (english, german):
        assert numbers(tmp_path, column).values.tolist() == values.tolist()


def test_what_is_no_number_is_marked(tmp_path):
    column = ["inf", "nan", "1e999", "#DIV/0!", "about 3", "1_000", "1,2,3", "5 MW", "--1", "1-2"]
    read = numbers(tmp_path, ["1", *column])
    assert read.bad[1:].all()
    assert np.isnan(read.values[1:]).all()


def test_a_doubtful_mark_is_refused_until_settled(tmp_path):
    assert "row 2" in refusal(numbers, tmp_path, ["1.234", "12"])
    assert "row 2" in refusal(numbers, tmp_path, ["1,020", "950"])
    assert numbers(tmp_path, ["1,020", "20,125"]).values.tolist() == [1.02, 20.125]
    assert numbers(tmp_path, ["1.234"], decimal=",").values[0] == 1234
    assert numbers(tmp_path, ["1.234"], decimal=".").values[0] == 1.234
    assert numbers(tmp_path, ["1.5"], decimal=",").bad[0]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "empty"),
        (b"name,kw\na,1,5\n", "row 2: the row has more cells"),
        (b'name,kw\n"a,1\nb,2\n', "row 2: a quotation mark"),
        (b"name,kw,\na,1,5\n", "row 2: the row has more cells"),
        (b"one,two\n1,2\n", "no row names the columns"),
        (b"\xd0\xcf\x11\xe0rest", ".xls"),
        (b"PK\x03\x04rest", "damaged"),
        (bytes(range(256)) * 4, "not a text file"),
    ],
)
def test_unreadable_files_are_explained(tmp_path, data, words):
    (tmp_path / "data.csv").write_bytes(data)
    message = refusal(read_table, tmp_path / "data.csv", names=NAMES)
    assert "data.csv" in message
    assert words in message


def test_missing_files_and_folders(tmp_path):
    assert "no such file" in refusal(read_table, tmp_path / "absent.csv")
    assert "folder" in refusal(read_table, tmp_path)


def test_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_MB * 10**6 + 1)
    assert "limit is 256 MB" in refusal(read_table, tmp_path / "huge.csv")
    assert "2,000 columns" in refusal(read_table, write(tmp_path, "a," * 3000))
    monkeypatch.setattr(read, "MAX_ROWS", 10)
    assert "10 rows" in refusal(read_table, write(tmp_path, "a,1\n" * 400))
    monkeypatch.setattr(cells, "MAX_UNPACKED_MB", 0.001)
    assert "unpacks" in refusal(read_table, workbook(tmp_path, one=ROWS))


def test_workbook_cells_become_text(tmp_path):
    values = [7, 1.234, "007", dt.time(17, 30), dt.datetime(2024, 7, 8, 0, 59, 59, 999000), "=1+1"]
    path = workbook(tmp_path, cover=[["Hello"]], data=[["name", "kw"], *(["x", v] for v in values)])
    table = read_table(path, names=NAMES)
    assert table.sheet == "data"
    assert table.text(1).tolist() == [
        "7",
        "1.234",
        "007",
        "17:30:00",
        "2024-07-08 01:00:00",
        "=1+1",
    ]


def test_choice_of_sheet(tmp_path):
    path = workbook(tmp_path, North=ROWS, South=ROWS[:2])
    assert "'North', 'South'" in refusal(read_table, path, names=NAMES)
    assert "'North', 'South'" in refusal(read_table, path, sheet="East")
    assert len(read_table(path, names=NAMES, sheet="south")) == 1


def test_an_archive_is_no_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("data.csv", "name,kw")
    assert "Unpack" in refusal(read_table, tmp_path / "data.zip")


def test_damaged_workbooks_never_crash(tmp_path):
    path = workbook(tmp_path, one=ROWS)
    data, rng = path.read_bytes(), np.random.default_rng(2)
    for at in rng.integers(4, len(data), 25):
        path.write_bytes(data[:at] + b"?" + data[at + 1 :])
        with suppress(InputError):
            assert contents(read_table(path, names=NAMES)) == ROWS
