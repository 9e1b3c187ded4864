"""Limits, the study's settings, and what is refused or noted."""

import numpy as np
import pandapower as pp
import pytest

from scenarios.inputs.feeders import network
from scenarios.inputs.feeders.source import Rating
from tests.feeders.helpers import add_cable, chain, from_net, load, refusal

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning:pandapower")


def test_load_scale_and_power_factor_leave_generators_alone():
    net = chain()
    pp.create_sgen(net, 12, 0.2, 0.05, scaling=0.5)
    feeder = from_net(net, load_scale=0.5, power_factor=0.8).feeder
    np.testing.assert_allclose(feeder.load_kw, [0, 250, 250, 250])
    np.testing.assert_allclose(feeder.load_kvar, [0, 187.5, 187.5, 187.5])
    np.testing.assert_allclose(feeder.generation_kw, [0, 0, 100, 0])
    np.testing.assert_allclose(feeder.generation_kvar, [0, 0, 25, 0])


def test_voltage_limits_come_from_the_study_then_the_file_then_the_defaults():
    net = chain()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [1, 0.95, 0, 1], [1, np.nan, 2, 1]
    feeder = from_net(net).feeder
    assert feeder.v_min_pu.tolist() == [0, 0.95, 0.9, 0.9]
    assert feeder.v_max_pu.tolist() == [np.inf, 1.1, 1.1, 1.1]
    assert from_net(net, v_min_pu=0.8).feeder.v_min_pu.tolist() == [0, 0.8, 0.8, 0.8]
    assert "bus 11: the lowest voltage allowed (0.95" in refusal(from_net, net, v_max_pu=0.93)


@pytest.mark.parametrize("placeholder", [0.0, 99999.0, np.nan, np.inf, 9900 / 20 / 3**0.5])
def test_placeholder_ratings_are_no_limit(placeholder):
    net = chain()
    net.line.loc[1, "max_i_ka"] = placeholder
    net.line["max_loading_percent"] = [np.nan, 100, 50]
    rated = 3**0.5 * 20 * 200
    feeder = from_net(net).feeder
    np.testing.assert_allclose(feeder.rating_up_kva, [np.inf, rated, np.inf, rated / 2])
    assert feeder.rating_is_current[1]


def test_a_study_rating_replaces_the_files_in_either_direction():
    feeder = from_net(chain(), ratings=[Rating(12, "11", 900)]).feeder
    assert feeder.branch_names[2] == "11-12"
    assert (feeder.rating_up_kva[2], feeder.rating_down_kva[2]) == (900, 900)
    assert feeder.rating_is_current.tolist() == [False, True, False, True]


def test_every_wrong_study_rating_is_named():
    ratings = [Rating(9, 54, 900), Rating(1, 2, 10), Rating(2, 1, 20)]
    message = refusal(load, "ieee69", ratings=ratings)
    assert "joins buses 9 and 54" in message and "9-53, 53-54" in message
    assert "2-1 has two ratings" in message


def test_a_loop_is_noted_with_the_line_that_closes_it():
    net = chain()
    add_cable(net, 13, 11, name="tie")
    assert any("Loops close at line 12-13 (index 2)." in note for note in from_net(net).notes)


def set_cell(table, index, column, value):
    def change(net):
        net[table][column] = net[table][column].astype(object)
        net[table].loc[index, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: pp.create_ext_grid(net, 10, vm_pu=1.02), "bus 10 has two set voltages"),
        (set_cell("ext_grid", 0, "in_service", False), "no substation"),
        (set_cell("ext_grid", 0, "vm_pu", 20), "is set to 20 p.u."),
        (set_cell("line", 1, "in_service", False), "bus 12, bus 13: an island"),
        (set_cell("bus", 12, "vn_kv", 0), "bus 12: the base voltage is zero"),
        (set_cell("line", 1, "r_ohm_per_km", None), "11-12 (index 1): r_ohm_per_km must be"),
        (set_cell("line", 1, "to_bus", 99), "11-99 (index 1): to_bus is not one of the buses"),
        (set_cell("load", 0, "p_mw", "much"), "load at bus 11 (index 0): p_mw must be a number"),
        (lambda net: pp.create_xward(net, 12, 0, 0, 0, 0, 1, 1, 1), "xward at bus 12"),
        (lambda net: pp.create_dcline(net, 11, 13, 0.1, 0, 0, 1, 1), "dcline (index 0): DC parts"),
    ],
)
def test_refusals_name_the_element(change, words):
    net = chain()
    change(net)
    assert words in refusal(from_net, net)


def test_all_problems_come_at_once():
    net = chain()
    net.line.loc[0, "length_km"] = -1.0
    net.load.loc[0, "p_mw"] = np.nan
    net.bus.loc[13, "vn_kv"] = 0.0
    assert len(refusal(from_net, net).splitlines()) == 3


def test_what_is_left_out_is_noted():
    net = chain()
    pp.create_bus(net, 20.0, index=20)
    net.bus.loc[13, "in_service"] = False
    pp.create_transformer3w(net, 11, 12, 13, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["in_service"] = False
    pp.set_user_pf_options(net, trafo_model="pi")
    source = from_net(net)
    assert source.feeder.bus_ids.tolist() == [10, 11, 12]
    assert source.feeder.branch_names[-1] == "12-13 (open)"
    assert [note.split(": ")[1] for note in source.notes] == ["trafo_model.", "bus 20.", "bus 13."]


def test_too_many_buses_are_refused(monkeypatch):
    monkeypatch.setattr(network, "MAX_BUSES", 3)
    assert "4 buses are more than the limit of 3" in refusal(from_net, chain())
