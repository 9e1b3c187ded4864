"""The market's feeder is the circuit that OpenDSS solves."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from scenarios.inputs.feeders.opendss.base_case import opendss_base_case
from scenarios.inputs.feeders.options import Ends, Rating
from scenarios.inputs.series.steps import study_steps
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.phases import phase_points
from tests.opendss.helpers import HAMLET, SMALL, by_opendss_alone, nominal_kva, read, refusal, small
from tests.opendss.reference import flow_of
from tests.shared import shared

ANY_VOLTAGE = [
    f"batchedit {kind}..* vminpu=0 vmaxpu=9" for kind in ("load", "generator", "pvsystem")
]


@pytest.fixture(scope="module")
def hamlet():
    return read(HAMLET)


def phase_names(feeder):
    points = phase_points(feeder)
    buses = feeder.bus_ids[feeder.point_bus[points]]
    return [f"{bus}.{phase}" for bus, phase in zip(buses, feeder.point_phases[points], strict=True)]


def line_of(source, name):
    return source.feeder.lines.names.tolist().index(name)


def test_model_and_check_give_what_opendss_alone_gives(hamlet):
    held = ["set controlmode=off tolerance=1e-10 maxiterations=99", *ANY_VOLTAGE, "solve"]
    volts, circuit = by_opendss_alone(HAMLET, *held)
    feeder = hamlet.feeder
    vm_pu, loss_kw, _ = flow_of(feeder, nominal_kva(feeder))
    (flow,) = OpenDssEngine(feeder, hamlet.net).solve(nominal_kva(feeder)[None])
    expected = {
        "farm.2": abs(volts["farm.2"]) / (12470 / 3**0.5),
        "lane.1": abs(volts["lane.1"] - volts["lane.4"]) / (400 / 3**0.5),
        "yard.2": abs(volts["yard.2"]) / (208 / 3**0.5),
        "shop.3.1": abs(volts["shop.3"] - volts["shop.1"]) / 480,
    }
    rows = [phase_names(feeder).index(name) for name in expected]
    assert vm_pu[rows] == pytest.approx(list(expected.values()), abs=1e-7)
    assert flow.phase_vm_pu == pytest.approx(vm_pu, abs=1e-7)
    assert [loss_kw, flow.loss_kw] == pytest.approx([circuit.Losses[0] / 1000] * 2, rel=1e-5)
    assert flow.import_kw == pytest.approx(-circuit.TotalPower[0], rel=1e-7)
    drawn_kw = nominal_kva(feeder).real.sum() + flow.voltage_effect_kw.sum()
    assert flow.import_kw == pytest.approx(drawn_kw + flow.loss_kw, rel=1e-7)

    circuit.SetActiveElement("line.lane")
    element, lane = circuit.ActiveCktElement, line_of(hamlet, "street-lane")
    assert flow.loading_percent[lane] == pytest.approx(element.CurrentsMagAng[::2].max() / 2)
    assert flow.p_kw[lane] == pytest.approx(element.Powers[:8:2].sum())
    circuit.SetActiveBus("cross")
    _, positive, negative = circuit.ActiveBus.SeqVoltages
    unbalance = dict(zip(feeder.bus_ids, flow.unbalance_percent, strict=True))
    assert unbalance["cross"] == pytest.approx(100 * negative / positive, rel=1e-5)
    assert np.isnan(unbalance["farm"])


def test_connections_are_those_that_make_sense(hamlet):
    feeder = hamlet.feeder

    def offered(bus):
        index = feeder.bus_ids.tolist().index(bus)
        return {p for p in ("1", "2", "3", "4", "1.2", "1.3") if feeder.point(index, p) is not None}

    assert offered("lane") == {"1", "2", "3", "1.2", "1.3"}
    assert offered("shop") == {"1.2", "1.3"}
    assert offered("farm") == {"2"}
    phases = dict(
        zip(hamlet.elements.name, feeder.point_phases[hamlet.elements.point], strict=True)
    )
    assert [phases[n] for n in ("town", "pump", "house3", "barn")] == ["", "3.1", "3", ""]


def test_scheduled_controls_follow_the_load_and_both_sides_hold_them(hamlet):
    feeder, engine = hamlet.feeder, OpenDssEngine(hamlet.feeder, hamlet.net)
    kva = np.outer([1.0, 0.1, 1.0], nominal_kva(feeder))
    kva[:, feeder.point(feeder.bus_ids.tolist().index("lane"), "2")] += 5 + 1j
    controls = hamlet.net.settle(feeder, kva, np.arange(3.0))
    top = [name.startswith("top.") for name in phase_names(feeder)]
    for step, position in enumerate(controls.feeder.position_of_step):
        engine.setting = controls.settings[step]
        (flow,) = engine.solve(kva[[step]])
        assert flow.phase_vm_pu == pytest.approx(flow_of(controls.feeder, kva[step], position)[0])
        assert flow.phase_vm_pu[top] * 12470 / 3**0.5 / 60 == pytest.approx([123] * 3, abs=1)
    assert [setting[-1].position for setting in controls.settings] == [1, 0, 1]  # the capacitor
    engine.setting = None  # as at the file's own loads, which is too high for the night
    assert engine.solve(kva[[1]])[0].phase_vm_pu[top].max() * 120 > 126


def test_a_flow_depends_on_nothing_before_it(hamlet):
    engine, kva = OpenDssEngine(hamlet.feeder, hamlet.net), nominal_kva(hamlet.feeder)
    first, failed, again = engine.solve(np.outer([0.5, 300, 0.5], kva))
    assert not failed.converged
    assert again.phase_vm_pu == pytest.approx(first.phase_vm_pu, abs=1e-9)


def test_ratings(hamlet, tmp_path):
    ratings = dict(zip(hamlet.feeder.lines.names, hamlet.feeder.lines.rating_kva, strict=True))
    assert ratings["grid-hill"] == pytest.approx(3**0.5 * 12.47 * 120)
    assert ratings["cross-street"] == pytest.approx(160)
    assert ratings["cross-farm"] == np.inf  # OpenDSS's default
    source = read(HAMLET, own_ratings=False, ratings=[Rating("Lane", "STREET", 30)])
    assert source.feeder.circuit.conductors.rating_kva.tolist() == [10] * 6
    assert "Lines at these buses: a-b" in refusal(tmp_path, "", ratings=[Rating("a", "z", 1)])


@pytest.mark.parametrize(
    ("more", "kva"),
    [
        ("new line.bc bus1=b bus2=c normamps=400", 3**0.5 * 11 * 400),
        ("new linecode.k normamps=400\nnew line.bc bus1=b bus2=c linecode=k", 3**0.5 * 11 * 400),
        ("new linecode.k r1=0.1\nnew line.bc bus1=b bus2=c linecode=k", np.inf),
        ("new reactor.bc bus1=b bus2=c x=1 normamps=50", 3**0.5 * 11 * 50),
        ("new reactor.bc bus1=b bus2=c x=1", np.inf),
        ("new transformer.t buses=[b c] kvs=[11 11] kvas=[100 100]", 100),
        ("new transformer.t buses=[b c] kvs=[11 11] kvas=[100 100] normhkva=110", 110),
        (
            "new xfmrcode.k kvs=[11 11] kvas=[100 100]\nnew transformer.t xfmrcode=k buses=[b c]",
            100,
        ),
        (
            "new xfmrcode.k kvs=[11 11] kvas=[100 100] normhkva=110\n"
            "new transformer.t xfmrcode=k buses=[b c]",
            110,
        ),
    ],
)
def test_a_stated_rating_counts_even_if_it_is_the_default(tmp_path, more, kva):
    source = small(tmp_path, more)
    assert source.feeder.lines.rating_kva[line_of(source, "b-c")] == pytest.approx(kva)


@pytest.mark.parametrize("load", ["bus1=b.1 phases=1 kv=6.35 kw=40000", "kw=150000"])
def test_a_sag_changes_neither_the_earth_nor_the_base(tmp_path, load):
    more = f"new transformer.t buses=[a c] kvs=[11 6]\nload.home.model=2 {load}"
    source = small(tmp_path, more)
    assert phase_names(source.feeder)[3:6] == ["b.1", "b.2", "b.3"]
    volts, _ = by_opendss_alone(tmp_path / "small.dss", "solve")
    lowest = opendss_base_case(source.feeder, source.net).min_vm_pu
    assert lowest == pytest.approx(abs(volts["b.1"]) / (11000 / 3**0.5), abs=1e-4) and lowest < 0.6


@pytest.mark.parametrize("kind", ["generator", "pvsystem pmpp=200", "load"])
def test_an_earthed_star_on_a_delta_winding_has_a_flow(tmp_path, kind):
    kind, _, size = kind.partition(" ")
    more = f"""new transformer.t buses=[b c] conns=[wye delta] kvs=[11 .48] kvas=[500 500]
    new load.lone bus1=b.2 phases=1 kv=6.35 kw=80
    new {kind}.x bus1=c kv=.48 {size or "kw=200"}"""
    source = small(tmp_path, more)
    (flow,) = OpenDssEngine(source.feeder, source.net).solve(nominal_kva(source.feeder)[None])
    _, circuit = by_opendss_alone(tmp_path / "small.dss", f"{kind}.x.conn=delta", "solve")
    assert flow.import_kw == pytest.approx(-circuit.TotalPower[0], abs=0.02)
    assert any(note.endswith(f"in delta: {kind}.x.") for note in source.notes)


@pytest.mark.parametrize(
    "head",
    [
        "New Circuit.small 11 1.02",
        "New Circuit.small basekv=11 basefreq=50 frequency=50\nSet frequency=50",
        "Set DefaultBaseFrequency=50\nNew Circuit.small basekv=11\nSet frequency=50",
    ],
)
def test_the_circuit_is_opened_as_in_opendss(tmp_path, head):
    body = SMALL.split("\n", 1)[1].replace("bus1=a", "bus1=sourcebus")
    (path := tmp_path / "small.dss").write_text(f"{head}\n{body}")
    source, (_, circuit) = read(path), by_opendss_alone(path, "solve")
    found = opendss_base_case(source.feeder, source.net)
    assert found.min_vm_pu == pytest.approx(min(circuit.AllBusVmagPu), abs=1e-6)
    assert "the source has no voltage" in refusal(tmp_path, "vsource.source.pu=0")


def test_what_is_cut_off_is_left_out_with_a_note(tmp_path):
    more = """New Line.bc bus1=b bus2=c
    New Line.bd bus1=b.1 bus2=d.1 phases=1
    New Load.far bus1=c kv=11 kw=40
    New Load.lame bus1=d kv=11 kw=30
    New Load.star bus1=b.1.2.3.4 kv=11 kw=9
    """
    for source in (
        small(tmp_path, more + "open line.bc 1"),
        small(tmp_path, more, open_lines=[Ends("c", "b")]),
    ):
        feeder, notes = source.feeder, "\n".join(source.notes)
        assert feeder.bus_ids.tolist() == ["a", "b", "d"]
        assert feeder.load_kw.sum() == pytest.approx(100 + 10 + 9)
        for part in ("bus c, load.far", "that are fed: load.lame", "in delta: load.star"):
            assert part in notes
        (flow,) = OpenDssEngine(feeder, source.net).solve(nominal_kva(feeder)[None])
        assert flow.phase_vm_pu == pytest.approx(flow_of(feeder, nominal_kva(feeder))[0])
        assert flow.vm_pu.min() > 0.99  # with a base for the bus that came after the file's


def test_shapes_are_means_over_steps_of_local_time(hamlet, tmp_path):
    steps = study_steps(dt.date(2024, 3, 31), 1, 60, ZoneInfo("Europe/Berlin"))
    assert hamlet.profiles(steps).homes.tolist() == pytest.approx(
        np.delete(np.repeat([0.3, 0.5, 0.6, 0.55, 1, 0.7], 4), 2)
    )
    assert read(HAMLET, profiles=False).profiles is None
    shape = "new loadshape.s npts=4 minterval=30 mult=(2 4 8 6) useactual=yes\nload.home.yearly=s"
    source = small(tmp_path, shape)
    kw = source.feeder.load_kw.sum() * source.profiles(steps)["s (load.home)"]
    assert kw[:2].tolist() == pytest.approx([3, 7])


@pytest.mark.parametrize(
    ("master", "nodes", "loss_kw"),
    [
        ("ieee4/4Bus-YY-Bal.DSS", 12, 569.22),
        ("ieee13/IEEE13Nodeckt.dss", 41, 112.39),
        ("ieee34/ieee34Mod1.dss", 95, 273.51),
        ("ieee37/ieee37.dss", 117, 152.34),
        ("ieee123/IEEE123Master.dss", 278, 95.98),
        ("eulv/Master.dss", 2721, 0.88),
        ("ckt5/Master_ckt5.dss", 3437, 266.03),
        ("ieee8500/Master.dss", 8531, 1210.26),
        ("lvna/Master.dss", 1170, 549.77),
    ],
)
def test_published_feeders(master, nodes, loss_kw):
    source = read(shared(f"data/opendss/{master}"))
    assert len(source.net.node_names) == nodes
    assert opendss_base_case(source.feeder, source.net).loss_kw == pytest.approx(loss_kw, abs=0.006)


@pytest.mark.parametrize(
    ("more", "phases"),
    [
        ("new capacitor.c bus1=b bus2=c.1.1.1 kvar=100 kv=11\nload.home.bus1=b.1.2.0", []),
        ("new transformer.t phases=1 buses=[b.1.2 c.1.2] kvs=[11 .24]", ["1.2"]),
        ("new transformer.t phases=1 buses=[b.3 c.3] kvs=[6.35 .24]", ["3"]),
        (  # a delta that is earthed in the middle of one side
            "new transformer.t phases=1 windings=3 buses=[b.1 c.1.0 c.0.2] kvs=[6.35 .12 .12]\n"
            "new transformer.u phases=1 buses=[b.2 c.2.3] kvs=[6.35 .24]",
            ["1.2", "2.3", "3.1"],
        ),
        ("new line.island bus1=c bus2=d switch=yes\nnew load.c bus1=c", []),
    ],
)
def test_unusual_buses_break_no_limit(tmp_path, more, phases):
    source = small(tmp_path, more + "\nset voltagebases=[11 .24 .208]\ncalcv")
    names = phase_names(source.feeder)
    assert [name[2:] for name in names if name.startswith("c.")] == phases
    (flow,) = OpenDssEngine(source.feeder, source.net).solve(nominal_kva(source.feeder)[None])
    assert flow.phase_vm_pu == pytest.approx(np.ones(len(names)), abs=0.01)


def test_a_file_whose_own_loads_are_too_high_can_be_scaled(tmp_path):
    more = "load.home.kw=1e6 vminpu=0 vlowpu=0\nnew generator.g bus1=b kv=8 kw=30"
    source = small(tmp_path, more, load_scale=1e-4)
    assert any("no power flow at the file's own loads" in note for note in source.notes)
    (flow,) = OpenDssEngine(source.feeder, source.net).solve(nominal_kva(source.feeder)[None])
    assert flow.import_kw == pytest.approx(70, abs=0.2)
