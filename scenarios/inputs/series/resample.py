"""Bring a file's rows to the study's steps: finer ones are averaged, coarser ones held."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from scenarios.inputs.series.instants import Instants, usual_step
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.zones import DAY, HOUR

NO_ROW = -1


class Intervals(NamedTuple):
    """In order of time, and not overlapping."""

    start: Ints
    end: Ints
    row: Ints  # of the table; NO_ROW in a gap that is to be filled


def to_intervals(instants: Instants, steps: Steps, *, daily: bool) -> Intervals:
    """A row lasts until the next, but no longer than the file's step: the rest is a gap."""
    start, first = np.unique(instants.start, return_index=True)
    row = instants.row[first]
    if daily or not instants.stamped_after:
        return Intervals(start, _ends(start, steps.edges, daily=daily), row)
    # A row that is stamped at its end reaches back in the same way.
    end = start + instants.stamped_after
    return Intervals(-_ends(-end[::-1], -steps.edges[::-1], daily=False)[::-1], end, row)


def with_gaps(intervals: Intervals, longest_seconds: float) -> Intervals:
    """Add intervals with no row in the short gaps, each as long as the one before."""
    start, end, row = intervals
    lengths = start[1:] - end[:-1]
    gaps = np.flatnonzero((lengths > 0) & (lengths <= longest_seconds))
    if not gaps.size:
        return intervals
    cuts = [
        np.append(np.arange(end[i], start[i + 1], end[i] - start[i]), start[i + 1]) for i in gaps
    ]
    start = np.concatenate([start, *(times[:-1] for times in cuts)])
    end = np.concatenate([end, *(times[1:] for times in cuts)])
    row = np.append(row, np.full(len(start) - len(row), NO_ROW))
    order = np.argsort(start)
    return Intervals(start[order], end[order], row[order])


def averager(intervals: Intervals, steps: Steps) -> Callable[[Floats], Floats]:
    """From values in intervals that cover the study to their mean over each step."""
    cuts = np.union1d(steps.edges, np.clip(intervals.start, steps.edges[0], steps.edges[-1]))
    held = np.searchsorted(intervals.start, cuts[:-1], side="right") - 1
    share = np.diff(cuts) / (steps.edges[1] - steps.edges[0])
    firsts = np.searchsorted(cuts, steps.edges[:-1])
    return lambda values: np.add.reduceat(values[held] * share, firsts)


def _ends(start: Ints, edges: Ints, *, daily: bool) -> Ints:
    usual = DAY if daily else min(usual_step(start), DAY)
    step = _local_steps(start, usual, edges)
    distance = np.append(np.diff(start), step[-1] + HOUR * daily)
    # A step of several hours is an hour longer when the clocks go back.
    reaches_next = distance <= step + HOUR * (step > 2 * HOUR)
    return start + np.where(reaches_next, distance, step)


def _local_steps(start: Ints, usual: int, edges: Ints) -> Ints:
    """The step at each row. Markets have moved from hours to quarter hours within one file."""
    step = np.full(len(start), usual)
    distance = np.diff(start)
    if (distance == usual).all():
        return step
    day_starts = np.searchsorted(start, np.arange(edges[0], edges[-1] + DAY, DAY))
    for first, last in pairwise(day_starts):
        if last - first > 12 and (on_day := usual_step(start[first:last])) <= HOUR:
            step[first:last] = on_day
    # Most of a day at one spacing is a step too, wherever it starts. A few rows are gaps.
    run = np.cumsum(np.diff(distance, prepend=0) != 0)
    is_step = (distance <= HOUR) & (np.bincount(run)[run] * distance >= 20 * HOUR)
    step[:-1][is_step] = distance[is_step]
    return step
