"""Load shapes at a study's steps. OpenDSS has no calendar: its hour 0 is taken as New Year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from market.arrays import Floats
from scenarios.inputs.series.steps import Steps
from simulators.grid.opendss.records import Consumer, Shape

_SAMPLES_PER_STEP = 60


@dataclass(frozen=True, eq=False)
class Profiles:
    """The file's shapes as factors, by name. Each repeats when it ends."""

    shapes: dict[str, Shape]

    def __call__(self, steps: Steps) -> pd.DataFrame:
        local = steps.index().tz_localize(None).to_numpy()
        starts = (local - local.astype("datetime64[Y]")) / np.timedelta64(1, "h")
        hours = np.diff(steps.edges) / 3600
        return pd.DataFrame({k: _means(shape, starts, hours) for k, shape in self.shapes.items()})

    def follow(self, consumer: Consumer, shape: Shape) -> tuple[complex, str, str]:
        """Its nominal power, and the names of the factors on its kW and its kvar."""
        kva, p, q = consumer.kva, shape.p, shape.q
        if shape.is_actual:  # then its peak is the nominal power
            sign = 1 if consumer.name.startswith("load") else -1
            (p, kw), (q, kvar) = _over_peak(p), (None, 0.0) if q is None else _over_peak(q)
            kvar = kw * kva.imag / kva.real if q is None and kva.real else kvar
            kva = sign * complex(kw, kvar)
        names = consumer.shape, consumer.shape if q is None else f"{consumer.shape} (kvar)"
        for name, values in zip(names, (p, p if q is None else q), strict=True):
            self.shapes.setdefault(name, shape._replace(p=values))
        return kva, *names


def _over_peak(values: Floats) -> tuple[Floats, float]:
    peak = float(values[np.abs(values).argmax()])
    return values / (peak or 1.0), peak


def _means(shape: Shape, starts: Floats, hours: Floats) -> Floats:
    if shape.interval_hours > 0:
        edges = shape.interval_hours * np.arange(len(shape.p) + 1)
        sums = shape.interval_hours * np.append(0, np.cumsum(shape.p))
        turns, within = np.divmod([starts, starts + hours], edges[-1])
        total = turns * sums[-1] + np.interp(within, edges, sums)
        return (total[1] - total[0]) / hours
    middles = (np.arange(_SAMPLES_PER_STEP) + 0.5) / _SAMPLES_PER_STEP
    times = (starts[:, None] + hours[:, None] * middles) % (shape.hours[-1] or 1.0)
    return np.interp(times, shape.hours, shape.p).mean(axis=1)
