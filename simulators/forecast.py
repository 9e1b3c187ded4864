"""Publishes each day's price and forecasts at its start."""

from typing import ClassVar

from simulators.base import Behaviour, Model, Simulator
from simulators.inputs import Forecast, LocalDay
from simulators.wire import Inputs


class ForecastSimulator(Simulator):
    models: ClassVar = {"Forecast": Model(inputs=(), outputs=Forecast._fields)}
    once_a_day = True

    def behaviour(self, model: str) -> Behaviour:
        return lambda day, steps, inputs: day.forecast._asdict()


def received_forecast(day: LocalDay, inputs: Inputs) -> Forecast:
    """The series that are connected, and the study's own for any that is not."""
    own = day.forecast._asdict()
    return Forecast(*(inputs.array(name, len(day), default=own[name]) for name in own))
