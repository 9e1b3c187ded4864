"""The tutorial, followed as it is written, and the other pages' code and figures."""

import contextlib
import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import twoloop
from tests.shared import ROOT
from twoloop.cli import main


def blocks(page):
    """Each fenced block's language and code, with the last path that the text before it names."""
    text = (ROOT / page).read_text("utf-8")
    for before, language, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.DOTALL):
        yield language, code, (re.findall(r"`(\w+/[\w./]+)`", before) or [None])[-1]


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The reader's folder, and all that was printed."""
    folder, printed = tmp_path_factory.mktemp("tutorial"), io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(printed):
        for language, code, path in blocks("docs/tutorial.md"):
            if language == "sh":
                for program, *arguments in map(shlex.split, code.splitlines()):
                    assert (program, main(arguments)) == ("twoloop", 0)
            elif language == "python":
                exec(code, {})
            elif language != "text":
                Path(path).parent.mkdir(exist_ok=True)
                Path(path).write_text(code, "utf-8")
    return folder, printed.getvalue()


def test_it_prints_and_writes_what_it_says(followed):
    folder, printed = followed
    for language, code, _ in blocks("docs/tutorial.md"):
        assert language != "text" or set(code.splitlines()) <= set(printed.splitlines())
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    assert all((folder / path).exists() for path in re.findall(r"`((?:street|mine)/.*?)`", text))
    assert "Station-Mill" in set(twoloop.load(folder / "mine/results").binding["element"])


def test_prices_part_where_it_says(followed):
    assert re.search(r"time +2025-01-17 03:00:00\+01:00\nbus +Mill 5", followed[1])
    buses = twoloop.load(followed[0] / "street/results").buses
    prices = buses.pivot(index="time", columns="bus", values="dlmp").loc["2025-01-17"]
    assert prices.iloc[3][["Grid", "Mill 5"]].round().tolist() == [56, 77]
    assert prices["Mill 5"].iloc[:4].tolist() == pytest.approx([77] * 4, abs=0.5)


def test_the_answers_are_those_of_the_tutorial(followed):
    table = pd.read_csv(followed[0] / "street/assess/assessment.csv", index_col="policy")
    cost, cut = table["total_cost"] / table.at["market", "total_cost"], table["curtailed_kwh"]
    assert table.at["wholesale", "share_of_saving"] > 0.9
    assert round(cut["wholesale"] / cut["unmanaged"]) == 3
    assert round(cost.drop(["market", "dimming"]).min(), 2) == 1.01
    assert cost.drop("market").idxmin() == table["violation_hours"].idxmax() == "dimming"
    assert cut["market"] == cut["peak-charge"] == 0

    plan = pd.read_csv(followed[0] / "street/plan/plan.csv", index_col="policy")
    assert plan["acceptable"].all()
    assert plan.at["wholesale", "investment"] > plan.at["market", "investment"]
    assert plan["annual_cost"].idxmin() == "market"


def test_the_study_without_files():
    names = {}
    exec([code for _, code, _ in blocks("docs/python.md")][1], names)
    assert set(names["day"]["system"]["price"]) == {80, 140}
    assert names["day"]["devices"]["scheduled_kw"][:6].sum() > 250  # it fills up at night


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: twoloop\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    assert {*listed, "__version__"} == set(twoloop.__all__)
