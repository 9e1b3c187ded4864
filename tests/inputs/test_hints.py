"""What an error suggests works when it is pasted, or the error says that it is not enough."""

import ast
import random
import re
import tomllib

import pandas as pd
import pytest

from market.errors import InputError
from scenarios.inputs.study.load import load_study
from tests.feeders.test_advice import LINES, LOADS, assert_is_the_feeder
from tests.shared import ROOT

HOURS = pd.date_range("2024-07-07", periods=72, freq="h")
SPRING = pd.date_range("2024-03-30", "2024-07-10", freq="h", inclusive="left")


def rows(header, line, times=HOURS):
    return "\n".join([header, *(line.format(t=t, v=i % 7 + 1) for i, t in enumerate(times))])


def log(header="prosumer,arrive,depart,kwh", row="a,2024-07-08 01:00,2024-07-08 09:00,20"):
    return f"{header}\n{row}\n"


NODES = "\n".join(rows("time,node,price", f"{{t}},{n},{{v}}") for n in "AB")
# The entry, its file, and the key that the error must suggest.
CASES = [
    ("series.price", rows("time,a,b", "{t},{v},9"), "column"),
    ("series.price", NODES, "select"),
    ("series.price", rows("day,price", "{t:%d/%m/%Y %H:%M},{v}", HOURS[24:48]), "date_order"),
    ("series.price", rows("time;price", "{t};{v}.000"), "decimal"),
    ("series.price", rows("time,price", "{t},{v}", HOURS + pd.Timedelta("1h")), "stamps"),
    ("series.price", rows("time,price", "{t},{v}", SPRING), "timezone"),
    ("series.price", rows("time,price", "{t},{v}", HOURS.delete([30, 31, 32])), "fill_hours"),
    (
        "series.price",
        rows("time,price", "{t},{v}").replace("08 05:00:00,2", "08 05:00:00,"),
        "fill_hours",
    ),
    ("series.price", rows("a,b,price", "{t},{t:%Y-%m-%d %H}:30,{v}"), "time_column"),
    (
        "series.price",
        rows("År,Md,Dag,Kl,price", "{t.year},{t.month},{t.day},{t.hour},{v}"),
        "time_column",
    ),
    (
        "series.price",
        rows("Den,Měsíc,Rok,Čas,price", "{t.day},{t.month},{t.year},{t:%H:%M},{v}"),
        "time_column",
    ),
    ("series.price", rows("time,price [ct]", "{t},{v}"), "unit"),
    ("series.price", None, "sheet"),
    ("series.load", rows("time,load", "{t},{v}", HOURS - pd.DateOffset(years=2)), "typical_year"),
    (
        "series.load",
        rows(
            "time,reading kWh", "{t},9{t:%d%H}", pd.date_range("2024-07-07", periods=73, freq="h")
        ),
        "cumulative",
    ),
    ("series.pv", rows("time,pv", "{t},{v}0"), "full_scale"),
    ("series.temperature", rows("time,temperature", "{t},8{v}"), "unit"),
    ("prosumers.sessions", log(row="a,2024-07-08 01:00,2024-07-08 09:00,20000"), "unit"),
    ("prosumers.sessions", log("wer,arrive,depart,kwh"), "prosumer"),
    ("prosumers.sessions", log("prosumer,tulo,depart,kwh"), "arrive"),
    ("prosumers.sessions", log("prosumer,arrive,meno,kwh"), "depart"),
    ("prosumers.sessions", log("prosumer,arrive,depart,määrä"), "kwh"),
    ("prosumers.sessions", log(row="a,08/07/2024 01:00,08/07/2024 09:00,20"), "date_order"),
]


def suggested(message, entry):
    """The first key that a message names with a value, or with choices of which one is taken."""
    value = r"""(true|false|\d[\d.]*\d|\d|"[^"]*"|'[^']*'|\[[^\]]*\])"""
    lead = r"(?: = | to (?:one of |one from the column '.*?': )?|[^.]*(?:such as|example to) )"
    found = re.search(rf"{entry}\.(\w+){lead}{value}", message)
    found = found or re.search(r"the (sheet)s ('\w+')", message)
    assert found, message
    return found[1], tomllib.loads(f"value = {found[2]}")["value"]


def load(folder, entry, **keys):
    study = {"time.days": 1, "prosumers.share": 0} | {f"{entry}.{k}": v for k, v in keys.items()}
    (folder / "study.toml").write_text("")
    return load_study(folder, study)


@pytest.mark.parametrize(("entry", "text", "key"), CASES, ids=[case[2] for case in CASES])
def test_a_suggested_key_works(tmp_path, entry, text, key):
    file = "data.csv" if text else "data.xlsx"
    if text:
        (tmp_path / file).write_text(text, encoding="utf-8")
    else:
        with pd.ExcelWriter(tmp_path / file) as book:
            for sheet in "AB":
                pd.DataFrame({"time": HOURS, "price": range(72)}).to_excel(
                    book, sheet_name=sheet, index=False
                )
    with pytest.raises(InputError) as caught:
        load(tmp_path, entry, file=file)
    name, value = suggested(str(caught.value), entry)
    assert name == key
    load(tmp_path, entry, file=file, **{name: value})


def test_every_key_that_a_reader_names_has_a_case():
    named = set()
    for path in (ROOT / "scenarios/inputs/series").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "key":
                named |= {a.value for a in node.args if isinstance(a, ast.Constant)}
    assert len(named) > 10 and named <= {key for *_, key in CASES}


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (HOURS - pd.DateOffset(years=2, months=1), "typical_year"),
        (HOURS[:30].append(HOURS + pd.Timedelta(days=20)), "fill_hours ="),
    ],
)
def test_a_key_that_would_not_help_is_not_suggested(tmp_path, times, words):
    (tmp_path / "data.csv").write_text(rows("time,load", "{t},{v}", times))
    with pytest.raises(InputError, match=r"data\.csv") as caught:
        load(tmp_path, "series.load", file="data.csv")
    assert words not in str(caught.value)


def random_tables(rng):
    """The feeder of `test_advice` under odd headers, with row numbers, and perhaps with a flaw."""

    def table(body, *choices):
        lines = [",".join(rng.choice(names.split("|")) for names in choices), *body.split()]
        if rng.random() < 0.5:
            firsts = [rng.choice(["", "index", "Nr"]), *range(len(lines) - 1)]
            lines = [f"{first},{line}" for first, line in zip(firsts, lines, strict=True)]
        return "\n".join(lines)

    flaw = rng.choice([None, None, None, "9,8,1,1", "4,3,-1,1"])
    ends = rng.choice([("from", "to"), ("Von", "Nach"), ("i", "j"), ("origin", "destination")])
    powers = rng.choice(
        [("kW", "kvar"), ("d_P", "d_Q"), ("PD", "QD"), ("loadP", "loadQ"), ("Aktiv", "Blind")]
    )
    files = {"lines.csv": table(f"{LINES}{flaw or ''}", *ends, "r_ohm|R|Rij", "x_ohm|X|Xij")}
    loads = "4,320,240 2,400,300 3,240,180" + " 8,5,5" * (flaw == "9,8,1,1")
    if rng.random() < 0.5:
        buses = "1,11 2,11 3,11 4,11" + " 8,11 9,11" * (flaw == "9,8,1,1")
        files["buses.csv"] = table(buses, "bus|Knoten|name", "vn_kv|Un")
        files["loads.csv"] = table(loads, "bus|at|Knoten", *powers)
    else:
        files["nodes.csv"] = table(f"{LOADS.split()[0]} {loads}", "bus|Knoten", *powers)
    return files, flaw


@pytest.mark.parametrize("seed", range(40))
def test_a_suggested_feeder_table_works_or_says_that_it_is_not_enough(tmp_path, seed):
    files, flaw = random_tables(random.Random(seed))
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def attempt(table):
        (tmp_path / "study.toml").write_text(f"time.days = 1\nprosumers.share = 0\n{table}")
        try:
            return load_study(tmp_path).source.feeder, ""
        except InputError as error:
            return None, str(error)

    feeder, message = attempt('[feeder]\nsource = "lines.csv"')
    if "[feeder]" in message:
        feeder, _ = attempt(message[message.index("[feeder]") :])
        assert ("is not enough" in message) == (feeder is None), message
    if flaw is None:
        assert_is_the_feeder(feeder)
