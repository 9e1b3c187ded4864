"""What the feeder's own loads and generators draw. They do not trade."""

from typing import Any, NamedTuple

import numpy as np

from market.arrays import Floats
from market.model.feeder import Feeder


class Shapes(NamedTuple):
    """Series that come with a feeder's file, as factors on its nominal powers.

    Each sparse (shape, bus) matrix gives the share of a bus's nominal power that follows a shape.
    What is left of the whole follows the study's own series.
    """

    values: Floats  # (step, shape)
    load_kw: Any
    load_kvar: Any
    generation_kw: Any
    generation_kvar: Any

    def at(self, steps: Any) -> "Shapes":
        return self._replace(values=self.values[steps])


class Passive(NamedTuple):
    """(step, bus), named as in `Feeder`."""

    load_kw: Floats
    load_kvar: Floats
    generation_kw: Floats
    generation_kvar: Floats

    @property
    def kw(self) -> Floats:
        return self.load_kw - self.generation_kw

    @property
    def kvar(self) -> Floats:
        return self.load_kvar - self.generation_kvar


def passive_demand(
    feeder: Feeder, load: Floats, generation: Floats, shapes: Shapes | None = None
) -> Passive:
    """From the study's two series, and the feeder's own shapes over the same steps."""

    def power(name: str, series: Floats) -> Floats:
        factor = np.asarray(series)[:, None]
        if shapes is not None:
            shares = getattr(shapes, name)
            factor = shapes.values @ shares + factor * (1 - shares.sum(axis=0))
        return factor * getattr(feeder, name)

    return Passive(*map(power, Passive._fields, (load, load, generation, generation)))
