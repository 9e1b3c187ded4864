"""`feeder.upgrades`, against the same network changed in pandapower or OpenDSS."""

import pandapower as pp
import pytest

import twoloop
from tests.cosim.studies import run
from tests.operation.village import SCRIPT, run_script, village_net
from twoloop._api import open_study

PLAIN = {
    "time.days": 1,
    "time.lookahead_hours": 0,
    "prosumers.share": 0,
    "market.method": "unmanaged",
}


@pytest.mark.parametrize("is_meshed", [False, True])
def test_an_upgraded_net_has_pandapowers_flow(is_meshed, tmp_path):
    net = village_net(is_meshed)
    upgrades = [
        {"from_bus": 1, "to_bus": 0, "kva": 400},
        {"from_bus": 2, "to_bus": 4, "parallel": 2},
    ]
    results = run(PLAIN | {"feeder.source": net, "feeder.upgrades": upgrades}, tmp_path)
    buses, lines = (
        table[table["time"] == table["time"][0]] for table in (results.buses, results.lines)
    )
    net.trafo[["sn_mva", "pfe_kw"]] = [0.4, 1.0]
    net.line.loc[[1, 2], "parallel"] = 2
    net.load["scaling"] = buses["passive_kw"].sum() / 36
    pp.runpp(net, numba=False)
    assert buses["vm_pu"].to_numpy() == pytest.approx(net.res_bus.vm_pu, abs=1e-8)
    assert results.system["loss_kw"][0] == pytest.approx(-1e3 * net.res_bus.p_mw.sum(), rel=1e-5)
    loading = [*net.res_trafo.loading_percent, *net.res_line.loading_percent]
    assert sorted(lines["loading_percent"]) == pytest.approx(sorted(loading), rel=1e-6)


def test_an_upgraded_circuit_has_opendss_flow(tmp_path):
    (tmp_path / "village.dss").write_text(SCRIPT)
    upgrades = [
        {"from_bus": "Grid", "to_bus": "Station", "kva": 250},
        {"from_bus": "station", "to_bus": "end", "parallel": 2},
    ]
    study = PLAIN | {"feeder.source": tmp_path / "village.dss"}
    before = open_study(study).source.feeder.lines.rating_kva
    study["feeder.upgrades"] = upgrades
    assert sorted(open_study(study).source.feeder.lines.rating_kva / before) == pytest.approx(
        [2, 2, 2.5]
    )
    results = run(study, tmp_path / "out")
    statements = SCRIPT.replace("[100 100]", "[250 250]").splitlines()
    statements += [line.replace("line.", "line.twin") for line in statements if "new line." in line]
    statements.append(f"edit load.home kw={results.system['passive_kw'][0]} pf=0.95")
    expected = run_script(statements)
    for row in results.phases[results.phases["time"] == results.system["time"][0]].itertuples():
        assert row.vm_pu == pytest.approx(expected[f"{row.bus}.{row.phase}"], abs=1e-7)


def test_the_studys_rating_is_the_size_to_grow_from():
    line = {"from_bus": 9, "to_bus": 53}
    keys = {"feeder.ratings": [line | {"kva": 1000}], "feeder.upgrades": [line | {"kva": 2500}]}
    plain, grown = (open_study(PLAIN | more).source.feeder for more in ({}, keys))
    at = list(grown.branch_names).index("9-53")
    assert (grown.rating_up_kva[at], plain.r_pu[at] / grown.r_pu[at]) == pytest.approx((2500, 2.5))


@pytest.mark.parametrize(
    ("upgrades", "words"),
    [
        ([{"from_bus": 9, "to_bus": 53, "kva": 400}], "no rating to grow from"),
        ([{"from_bus": 9, "to_bus": 55, "kva": 400}], "give `parallel`"),
        ([{"from_bus": 9, "to_bus": 99, "parallel": 2}], "no line in service joins buses 9 and 99"),
        ([{"from_bus": 9, "to_bus": 53}], "lacks kva or parallel"),
        ([{"from_bus": 9, "to_bus": b, "parallel": 2} for b in (53, 55)], "upgraded twice"),
    ],
)
def test_bad_upgrades_name_their_fix(upgrades, words):
    with pytest.raises(twoloop.InputError, match=words):
        open_study(PLAIN | {"feeder.upgrades": upgrades})
