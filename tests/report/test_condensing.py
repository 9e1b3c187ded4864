"""Packing, thinning, the clock and the drawing, each against a plain calculation."""

import base64
import itertools
import zlib

import numpy as np
import pandas as pd
import pytest

from scenarios.present.report.drawing import draw_feeder
from scenarios.present.report.packing import pack
from scenarios.present.report.thinning import Thinner
from scenarios.present.report.timeline import pack_timeline
from tests.report.made_up import random_feeder


def unpack(packed):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["packed"])), np.uint8)
    codes = planes.reshape(4, -1).T.astype(np.int64) @ 256 ** np.arange(4)
    whole = (np.cumsum(np.where(codes % 2, -(codes + 1) // 2, codes // 2)) + 2**31) % 2**32 - 2**31
    return np.where(whole == -(2**31), np.nan, whole / 10.0 ** packed["decimals"])


@pytest.mark.parametrize("size", [1e-2, 1, 1e4, 1e9, 1e15])
def test_packing_keeps_values_to_their_last_digit(size):
    rng = np.random.default_rng(0)
    values = rng.normal(scale=size, size=500)
    values[rng.integers(500, size=40)] = np.nan
    packed = pack(values, 2)
    assert packed["decimals"] == 2 or size > 1e6
    np.testing.assert_allclose(
        unpack(packed), values, rtol=0, atol=0.501 / 10 ** packed["decimals"]
    )


@pytest.mark.parametrize("seed", range(8))
def test_thinning_keeps_whole_steps_and_the_extremes_of_each_block(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(24 * 30, 7))
    values[rng.integers(len(values), size=30)] = np.nan
    budget = int(rng.integers(2, 100))
    thinner = Thinner(len(values), budget, ["x"], ["x"])
    for day in np.split(values, 30):
        thinner.add({"x": day})
    kept = thinner.result()
    steps = kept["step"].astype(int)

    assert len(steps) <= budget
    assert (np.diff(steps) > 0).all()
    np.testing.assert_array_equal(kept["x"], values[steps])
    for first in range(0, len(values), thinner.block_steps):
        block = values[first : first + thinner.block_steps]
        assert np.nanmax(block) in kept["x"] and np.nanmin(block) in kept["x"]


@pytest.mark.parametrize("step_minutes", [15, 60])
@pytest.mark.parametrize(
    ("zone", "date"),
    [
        ("Europe/Berlin", "2024-10-27"),
        ("Europe/Berlin", "2024-03-31"),
        ("America/Santiago", "2024-04-06"),  # repeats the day's last hour
        ("America/Havana", "2024-11-03"),  # repeats its first
    ],
)
def test_the_axis_rises_through_a_clock_change(zone, date, step_minutes):
    noon = pd.Timestamp(f"{date} 12:00", tz=zone)
    times = noon + pd.to_timedelta(np.arange(-1440, 1440, step_minutes), "min")
    times = times[times.strftime("%F") == date]
    timeline = pack_timeline(times, step_minutes)
    edges, clock = unpack(timeline["edges"]), unpack(timeline["clock"])
    assert (np.diff(edges) > 0).all()
    assert list(clock[:-1] % 1440) == list(times.hour * 60 + times.minute)
    assert edges[-1] - edges[0] == 1440


@pytest.mark.parametrize("seed", range(10))
def test_no_two_lines_of_a_diagram_cross(seed):
    feeder = random_feeder(list(range(70)), np.random.default_rng(seed))
    del feeder["lines"][seed * 5]  # a second tree
    drawing = draw_feeder(feeder)
    xy = (2 * drawing.xy).astype(int)
    assert len(np.unique(xy, axis=0)) == 70

    def points(a, b):
        (x, y), end = xy[a], tuple(xy[b])
        return {(x, row) for row in range(min(y, end[1]), max(y, end[1]) + 1)} | {end}

    for one, other in itertools.combinations(drawing.line_ends, 2):
        assert set(one) & set(other) or not points(*one) & points(*other)


def test_a_feeder_with_coordinates_is_drawn_at_them():
    feeder = random_feeder(list("abcdef"), np.random.default_rng(0), coordinates=True)
    given = np.array([[bus["x"], bus["y"]] for bus in feeder["buses"]])[:-1]
    feeder["buses"][-1].update(x=None, y=None)
    drawing = draw_feeder(feeder)
    expected = (given - given.min(axis=0)) / np.ptp(given, axis=0).max()
    np.testing.assert_allclose(drawing.xy[:-1], expected)
    np.testing.assert_array_equal(*drawing.xy[list(drawing.line_ends[-1])])


def test_house_connections_are_short_stubs_on_every_branch():
    ends = [(0, 1)]
    for street, houses in ((100, 12), (200, 9), (300, 9)):
        joints = [1, *range(street, street + houses)]
        ends += [*itertools.pairwise(joints), *((joint, joint + 50) for joint in joints[1:])]
    ids = sorted({bus for pair in ends for bus in pair})
    drawing = draw_feeder(
        {
            "buses": [{"id": bus, "x": None, "y": None, "substation": not bus} for bus in ids],
            "lines": [{"from_bus": a, "to_bus": b} for a, b in ends],
        }
    )
    row = dict(zip(ids, drawing.xy[:, 1], strict=True))
    assert max(abs(row[a] - row[b]) for a, b in ends if b == a + 50) == 1
