"""Powers at a study's steps. OpenDSS has no calendar: its hour 0 is taken as New Year.

A plain load is its power times its shape. For all else, the engine is asked.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from market.arrays import Floats
from scenarios.inputs.series.steps import Steps
from simulators.grid.opendss.process import Remote
from simulators.grid.opendss.records import Consumer, Shape, Survey, Turn

_SAMPLES_PER_STEP = 60  # of a shape without an interval, and of a fine one in a long study
_MOST_SAMPLES = 100_000
_TRACE_KVA = 1e-9  # series are factors, so a power that may vary must not be zero
_FLAT = Shape(1.0, np.empty(0), np.ones(1), None, is_actual=False)
_FIXED_KVAR = (6, 7)  # models of a load


@dataclass(eq=False)
class Profiles:
    """The factors on nominal powers, by name."""

    statements: list[str]
    own: dict[str, Shape]  # the file's
    shapes: dict[str, Shape] = field(default_factory=dict)  # each repeats when it ends
    played: dict[str, tuple[Consumer, complex]] = field(default_factory=dict)  # with its nominal
    _last: dict[bytes, pd.DataFrame] = field(default_factory=dict, repr=False)

    def __call__(self, steps: Steps) -> pd.DataFrame:
        local = steps.index().tz_localize(None).to_numpy()
        starts = (local - local.astype("datetime64[Y]")) / np.timedelta64(1, "h")
        seconds = int(steps.edges[1] - steps.edges[0])
        if (key := starts.tobytes()) not in self._last:
            means = {name: _means(s, starts, seconds / 3600) for name, s in self.shapes.items()}
            self._last = {key: pd.DataFrame(means | self._play(starts, seconds))}
        return self._last[key]

    def follow(self, consumer: Consumer) -> tuple[complex, str | None, str | None]:
        """Its nominal power, and the names of the factors on its kW and its kvar."""
        shape = self.own.get(consumer.shape, _FLAT)
        if consumer.is_fixed and self.own:
            return consumer.kva, self._named("(fixed)", _FLAT), "(fixed)"
        if not consumer.mode:
            return consumer.kva, None, None
        if not consumer.is_plain or shape.is_actual or shape.is_stepped:
            name, kva = f"{consumer.shape} ({consumer.name})", _nominal(consumer, shape)
            self.played[name] = consumer, kva
            return kva, name, f"{name} (kvar)"
        names = [self._named(consumer.shape, shape)] * 2
        if consumer.model in _FIXED_KVAR:
            names[1] = self._named("(fixed)", _FLAT)
        elif shape.q is not None:
            names[1] = self._named(f"{consumer.shape} (kvar)", shape._replace(p=shape.q))
        return consumer.kva, names[0], names[1]

    def _named(self, name: str, shape: Shape) -> str:
        self.shapes[name] = shape
        return name

    def _play(self, starts: Floats, seconds: int) -> dict[str, Floats]:
        if not self.played:
            return {}
        groups = defaultdict(list)
        for name, (consumer, _) in self.played.items():
            shape = self.own.get(consumer.shape)
            groups[consumer.mode, shape.interval_hours if shape else seconds / 3600].append(name)
        turns = [
            Turn([self.played[name][0] for name in names], mode, *_samples(starts, seconds, hours))
            for (mode, hours), names in groups.items()
        ]
        session, factors = Remote(), {}
        session("run", self.statements)
        for names, found in zip(groups.values(), session("play", turns), strict=True):
            for name, kva in zip(names, found.T, strict=True):
                nominal = self.played[name][1]
                factors[name] = kva.real / nominal.real
                factors[f"{name} (kvar)"] = kva.imag / nominal.imag
        return factors


def mean_share(consumer: Consumer, survey: Survey) -> float:
    """Of its shape, over all its time."""
    if (shape := survey.shapes.get(consumer.shape)) is None:
        return np.nan
    return float(shape.p.mean() / ((_peak(shape.p) or 1.0) if shape.is_actual else 1.0))


def _nominal(consumer: Consumer, shape: Shape) -> complex:
    kva = consumer.kva
    if shape.is_actual and consumer.kind in ("load", "generator"):  # then its peak
        kw = _peak(shape.p)
        kvar = kw * kva.imag / (kva.real or np.inf) if shape.q is None else _peak(shape.q)
        kva = complex(kw, kvar) * (1 if consumer.kind == "load" else -1)
    if consumer.kind != "storage" and abs(kva.real) < 1e-3:  # off at the file's own loads
        kva -= consumer.ratings.get("kva", 0.0)
    return complex(*(x if abs(x) > _TRACE_KVA else -_TRACE_KVA for x in (kva.real, kva.imag)))


def _peak(values: Floats) -> float:
    return float(values[np.abs(values).argmax()])


def _middles(starts: Floats, hours: float, count: int) -> Floats:
    return starts[:, None] + hours * (np.arange(count) + 0.5) / count


def _samples(starts: Floats, seconds: int, interval_hours: float) -> tuple[float, Floats]:
    """The length of a sample, and the hours by (step, sample) at which the engine solves."""
    if interval_hours <= 0:
        return seconds / _SAMPLES_PER_STEP, _middles(starts, seconds / 3600, _SAMPLES_PER_STEP)
    count = seconds // math.gcd(seconds, max(round(interval_hours * 3600), 1))
    count = min(count, max(_SAMPLES_PER_STEP, _MOST_SAMPLES // len(starts)))
    # A shape's first value is solved at the end of its first interval.
    ends = np.ceil(_middles(starts, seconds / 3600, count) / interval_hours) * interval_hours
    return seconds / count, ends


def _means(shape: Shape, starts: Floats, hours: float) -> Floats:
    if shape.interval_hours > 0:
        edges = shape.interval_hours * np.arange(len(shape.p) + 1)
        sums = shape.interval_hours * np.append(0, np.cumsum(shape.p))
        turns, within = np.divmod([starts, starts + hours], edges[-1])
        total = turns * sums[-1] + np.interp(within, edges, sums)
        return (total[1] - total[0]) / hours
    times = _middles(starts, hours, _SAMPLES_PER_STEP) % (shape.hours[-1] or 1.0)
    return np.interp(times, [0, *shape.hours], [0, *shape.p]).mean(axis=1)  # the engine starts at 0
