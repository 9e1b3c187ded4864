"""The reference material's troublesome files, through the public API."""

import json

import pytest

import twoloop
from tests.shared import SHARED, shared

SERIES = sorted(path.parent.name for path in SHARED.glob("faults/series/*/expected.json"))
# What `check` must say of each feeder, in its text or its refusal. The library's large networks
# take seconds to build, and tests/feeders covers their faults.
FEEDERS = {
    "bare-units-pair": ("[feeder]", 'r_ohm = "R"', 'load_kvar = "QD"', "base_kv ="),
    "controllable-sgen-vanishes": ("generators at bus 3 do not trade", "bus 2 does not trade"),
    "ext-grid-limit-ignored": ("not applied (max_p_mw = 0.05",),
    "far-end-as-substation": ("Bus 0 is taken as the substation",),
    "kva-column-as-rating": ("'kVA' is ambiguous",),
    "library-gen-no-way-out": ("no problems found", "feeder.generator_kvar"),
    "pandapower-xlsx": ("load 80.0 kW and 20.0 kvar",),
    "pgm-json-advice": ("load 400.0 kW and 100.0 kvar",),
    "reactive-load-dropped": ("load 700.0 kW and 250.0 kvar",),
    "sheets-bus-data": ("load 700.0 kW and 200.0 kvar",),
    "swapped-transformer": ("transformer 1-0", "hv_bus and lv_bus are swapped"),
    "type-1-is-slack": ("type 3 was read as substation",),
    "unit-after-slash": ("load 700.0 kW and 250.0 kvar",),
    "zero-load-clears": ("no load", "no prosumers"),
}


@pytest.mark.parametrize("name", SERIES)
def test_a_series_is_read_rightly_or_refused_with_its_cause(name):
    folder = shared("faults", "series", name)
    expected = json.loads((folder / "expected.json").read_text())
    if "refusal" in expected:
        with pytest.raises(twoloop.InputError, match=expected["refusal"]):
            twoloop.check(folder / "study.toml")
    else:
        values = twoloop.check(folder / "study.toml").values[expected["series"]]
        assert list(values) == pytest.approx(expected["values"], abs=1e-6)


@pytest.mark.parametrize("name", FEEDERS)
def test_a_feeder_is_read_rightly_or_the_fix_is_named(name):
    try:
        said = str(twoloop.check(shared("faults", "feeders", name, "study.toml")))
    except twoloop.InputError as error:
        said = str(error)
    assert [words for words in FEEDERS[name] if words not in said] == []


def test_a_line_without_length_leaves_the_socp_exact():
    tables = twoloop.clear_day(
        shared("faults", "feeders", "zero-length-line-inexact", "study.toml")
    )
    assert tables["system"]["socp_exact"].all() and not tables["days"]["gap_is_local"].any()


# What `check` must say of each input, in its text or its refusal.
SAID = {
    "files/deep-dotted-key": ("nested too deeply",),
    "files/depot-stay-refused": ("1 session was in the study, for 2,400.0 kWh",),
    "files/ieso-2025": ("0.00 to 23.00, mean 11.50; CAD", "UTC-05:00"),
    "files/index-column-taken-as-bus": ("loss 30.59 kW", "0.96559 p.u."),
    "files/log-json": ("JSON is not read",),
    "files/log-open-row-before-study": ("left out, outside the study's days (row 2)",),
    "files/meter-end-stamps-step-change": ("series.load.stamps",),
    "files/pandapower-1x-trafo3w": ("load 5,500.0 kW and 1,200.0 kvar",),
    "files/pandapower-2-three-winding-tap": ("lowest voltage 1.054",),
    "files/paste-table-drops-reactive-load": ('load_kvar = "d_Q"', "base_kv = 20"),
    "files/preamble-says-period-end": ("read as the end of its interval",),
    "files/weather-finnish-date-columns": ('time_column = ["Vuosi", "Kk", "Pv", "Klo"',),
    "files/workbook-legend-row": ("load 500.0 kW", "row 2 is skipped"),
    "files/workbook-trafo-sheet-ignored": ("not read: 'trafo'",),
    "opendss/circuit-by-position": ("no problems found",),
    "opendss/earthed-bus-called-unearthed": ("lowest voltage 0.64524 p.u. at bus e",),
    "opendss/rating-400-amps": ("its rating of 8,639.5 kVA",),
    "opendss/set-frequency": ("as OpenDSS solves the file: loss 27.17 kW",),
    "opendss/wye-generator-on-delta": ("no problems found", "in delta: generator.g"),
}


@pytest.mark.parametrize("name", SAID)
def test_a_file_is_read_as_its_own_tool_would_or_the_cause_is_named(name):
    try:
        said = str(twoloop.check(shared("faults", "open", name, "study.toml")))
    except twoloop.InputError as error:
        said = str(error)
    assert [words for words in SAID[name] if words not in said] == []
