"""Values on mosaik's connections: NumPy within a process, JSON between processes."""

import dataclasses
import math
import typing
from typing import Any, TypeVar

import numpy as np

from market.arrays import Floats
from market.errors import RunError

T = TypeVar("T")


def to_json(value: Any) -> Any:
    """Arrays become lists, records become objects, and what is not finite becomes null."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            value = np.where(np.isfinite(value), value, None)  # type: ignore[call-overload]
        return value.tolist()
    if isinstance(value, np.generic):
        return to_json(value.item())
    if dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
        return {name: to_json(getattr(value, name)) for name in typing.get_type_hints(type(value))}
    if isinstance(value, list):
        return [to_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def from_json(kind: Any, value: Any) -> Any:
    """Undo `to_json`, by the type annotations of `kind`."""
    if isinstance(value, dict):
        hints = typing.get_type_hints(kind)
        return kind(**{name: from_json(hints[name], item) for name, item in value.items()})
    if isinstance(value, list):
        if typing.get_origin(kind) is list:
            return [from_json(typing.get_args(kind)[0], item) for item in value]
        return np.array(value, dtype=float if kind == Floats else None)
    return math.nan if value is None else value


class Inputs:
    """What one entity received, in either form: for one step, or for a day of `day_steps`."""

    def __init__(
        self, entity: str, received: dict[str, dict[str, Any]], day_steps: int | None = None
    ) -> None:
        self._entity = entity
        self._received = received
        self._steps = () if day_steps is None else (day_steps,)

    def has(self, attribute: str) -> bool:
        return bool(self._received.get(attribute))

    def array(self, attribute: str, *shape: int, default: Floats | None = None) -> Floats:
        """The value from one source, and the last of those that it sent for a day's steps.

        `default` stands in for no source, or for an empty list.
        """
        if default is not None and not (self.has(attribute) and len(self._only(attribute))):
            return default
        value = self._only(attribute)
        is_by_step = self._steps and np.ndim(value) > len(shape)
        return self._shaped(attribute, value[-1] if is_by_step else value, shape)

    def rows(self, attribute: str, size: int, default: Floats | None = None) -> Floats:
        """(step, size), from one source that sends a value for each step."""
        if default is not None and not (self.has(attribute) and len(self._only(attribute))):
            return default
        return np.atleast_2d(self._shaped(attribute, self._only(attribute), (*self._steps, size)))

    def total_rows(self, attribute: str, size: int) -> Floats:
        """As `rows`, summed over any number of sources."""
        return np.atleast_2d(self.total(attribute, *self._steps, size))

    def total(self, attribute: str, *shape: int) -> Floats:
        """The sum over any number of sources."""
        values = self._received.get(attribute, {}).values()
        return sum((self._shaped(attribute, value, shape) for value in values), np.zeros(shape))

    def record(self, attribute: str, kind: type[T]) -> T:
        value = self._only(attribute)
        return value if isinstance(value, kind) else from_json(kind, value)

    def records(self, attribute: str, kind: type[T]) -> list[T]:
        """One for each step."""
        return self._only(attribute) if self._steps else [self.record(attribute, kind)]

    def _only(self, attribute: str) -> Any:
        values = list(self._received.get(attribute, {}).values())
        if len(values) != 1:
            raise RunError(
                f"{self._entity}.{attribute} has {len(values)} sources. Connect exactly one."
            )
        return np.atleast_1d(values[0]) if np.isscalar(values[0]) else values[0]

    def _shaped(self, attribute: str, value: Any, shape: tuple[int, ...]) -> Floats:
        array = np.asarray(value, dtype=float)
        if array.shape != shape:
            raise RunError(
                f"{self._entity}.{attribute} needs values of shape {shape}, not {array.shape}."
            )
        return array
