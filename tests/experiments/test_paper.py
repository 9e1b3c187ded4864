import subprocess
import sys

import pandas as pd

from scenarios.studies.paper.claims import check_claims
from tests.experiments.conftest import GENERATED, write_study
from tests.report.browser import browser, opened, undrawn_charts  # noqa: F401

# Table I and Table II as the paper prints them.
PRINTED_METHODS = pd.DataFrame(
    {
        "method": ["admm", "independent", "operator", "bilevel"],
        "dso_cost": [141.24, 145.01, 137.24, 141.29],
        "lmo_cost": [1550.12, 1581.92, 1548.14, 1550.10],
        "mean_prosumer_cost": [7.47, 6.28, 8.28, 7.47],
        "seconds": [22.27, 1.36, 8792.2, 43872.4],
    }
).assign(status="cleared", days=1, outer_rounds=5, inner_rounds=15)
PRINTED_SHARES = pd.DataFrame(
    {
        "lmo_cost": [1550.12, 1485.10, 1432.23, 1402.08],
        "dso_cost": [141.24, 125.12, 112.32, 104.21],
        "prosumer_cost_per_mwh": [7.47, 6.72, 6.02, 5.73],
    }
).assign(status="cleared")


def test_the_paper_s_own_tables_meet_its_claims():
    claims = check_claims(PRINTED_METHODS, PRINTED_SHARES).set_index("claim")
    assert claims.loc["Rounds a day, with paper", "holds"] == "not measured"
    assert set(claims.drop("Rounds a day, with paper")["holds"]) == {"yes"}
    trends = claims.filter(like="penetration", axis=0)
    assert list(trends["measured"]) == list(trends["paper"])


def test_other_results_do_not():
    methods = PRINTED_METHODS.assign(dso_cost=[100, 99, 98, 101], lmo_cost=[1000, 1001, 999, 1000])
    shares = PRINTED_SHARES.assign(lmo_cost=[100, 90, 80, 70], dso_cost=[100, 90, 85, 86])
    holds = check_claims(methods, shares).set_index("claim")["holds"]
    assert holds["Less loss cost than Case I"] == "no"
    assert holds["Less LMO cost than Case I"] == "in direction, not in size"
    assert holds["Order of the cost to the DSO"] == "no"
    assert holds["Case III equals the base case"] == "no"
    assert list(holds.filter(like="penetration")) == ["no", "falls, but does not saturate", "yes"]


def test_the_whole_study_from_a_script_without_a_main_guard(tmp_path, browser):  # noqa: F811
    write_study(tmp_path, GENERATED)
    script = "from scenarios.paper_study import main\nraise SystemExit(main(['study.toml']))\n"
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")

    out = tmp_path / "results" / "paper"
    one, two, claims = (pd.read_csv(out / f"{name}.csv") for name in ("table1", "table2", "claims"))
    assert set(one["status"]) == {"cleared"} and "not measured" not in set(claims["holds"])
    assert list(two["prosumers.share"]) == [0.3, 0.45, 0.6, 0.75]
    assert abs(two["cost"][0] - one["cost"][0]) < 1e-9  # on a local worker, and in the script
    assert f"{one['lmo_cost'][0]:.2f}" in done.stdout
    with opened(browser, out / "paper.html") as page:
        assert page.locator(".chart").count() == 6 and undrawn_charts(page) == []
