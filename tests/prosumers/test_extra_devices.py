"""Rows of a device table that stand in the study itself."""

import numpy as np
import pytest

from tests.inputs.files import refusal
from tests.prosumers.street import LOAD, load

ROOF = LOAD | {"kind": "pv", "profile": "roof"}
METERS = {"roof": [0.5], "barn": [0.25]}


def extra(*rows):
    return f"prosumers.extra_devices = [{', '.join(f'{{ {row} }}' for row in rows)}]\n"


def test_they_join_the_table_and_are_not_scaled(tmp_path):
    keys = extra(
        "prosumer = 'b', bus = 4, kind = 'pv', kw = 1.125, profile = 'barn'",
        "prosumer = 'a', kind = 'pv', kw = 10, profile = 'roof'",
        "prosumer = 'a', kind = 'ev', kw = 3, kwh = 40, arrive = 18:30:00, depart = '07:00'",
    )
    keys += "prosumers.scale.pv = 2\nactuals.profiles.file = 'measured.csv'"
    load(tmp_path, profiles={"roof": [0.1], "barn": [0.2]})
    (tmp_path / "profiles.csv").rename(tmp_path / "measured.csv")
    study = load(tmp_path, ROOF, profiles=METERS, keys=keys)
    devices, panels = study.devices, study.day(study.dates[0]).fleet().groups[0]
    assert [devices.label(row) for row in range(4)] == ["a/pv", "a/pv 2", "a/ev", "b/pv"]
    assert study.source.feeder.bus_ids[devices.prosumer_bus].tolist() == [3, 4]
    assert devices.arrive[2] == 18.5 * 60
    np.testing.assert_allclose(panels.unchanged_kw(panels.series)[:, 0], [-4, -5, -1.125 / 4])
    assert study.measured.profiles[0, panels.table.profile.astype(int)].tolist() == [0.1, 0.1, 0.2]


def test_they_join_generated_households(tmp_path):
    before = load(tmp_path).devices
    after = load(tmp_path, keys=extra("prosumer = 'bus 3', kind = 'battery', kw = 7, kwh = 9"))
    assert len(after.devices) == len(before) + 1 and 9 in after.devices.kwh
    assert after.devices.prosumer_names.tolist() == before.prosumer_names.tolist()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("prosumer = 'a', kind = 'battery', kw = 5, kwhh = 9", "unknown key 'kwhh' in entry 1"),
        ("prosumer = 'a', kind = 'pv', kw = -5", "extra_devices, row 1, column kw"),
        ("prosumer = 'a', kind = 'pv', kw = nan", "finite number for kw"),
        ("prosumer = 'c', bus = 9, kind = 'pv', kw = 5", "not a bus of the feeder"),
        ("prosumer = 'a', bus = 4, kind = 'pv', kw = 5", "different places"),
        ("prosumer = 'a', device = 'load', kind = 'pv', kw = 5", "two devices called"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, words):
    assert words in refusal(load, tmp_path, LOAD, keys=extra(row))
