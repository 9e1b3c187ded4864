"""What the simulators share: the clock, their entities and the form of their outputs."""

import sys
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import mosaik_api_v3
import numpy as np

from market.errors import InputError, RunError
from simulators.inputs import LocalDay, Setup
from simulators.wire import Inputs, to_json

Outputs = dict[str, Any]
# Takes an entity through some steps of a day. Unless it steps `once_a_day`, each of its outputs has
# an entry for each of those steps.
Behaviour = Callable[[LocalDay, range, Inputs], Outputs]


class Model(NamedTuple):
    inputs: Sequence[str]
    outputs: Sequence[str]


class Simulator(mosaik_api_v3.Simulator):
    """A time-based simulator with at most one entity of each model, which holds arrays."""

    models: ClassVar[dict[str, Model]]
    once_a_day: ClassVar[bool] = False

    def __init__(self) -> None:
        models = {
            name: {"public": True, "params": [], "attrs": sorted({*model.inputs, *model.outputs})}
            for name, model in self.models.items()
        }
        super().__init__({"type": "time-based", "models": models})
        self._entities: dict[str, Behaviour] = {}
        self._outputs: dict[str, Outputs] = {}
        self._day = 0
        self._step = 0

    def behaviour(self, model: str) -> Behaviour:
        raise NotImplementedError

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = 1.0,
        *,
        setup: Setup,
        json: bool = False,
        by_day: bool = False,
    ) -> mosaik_api_v3.Meta:
        """With `by_day`, which all of a world must share, a day's steps pass on in one piece."""
        ticks = setup.step_minutes * 60 / time_resolution
        if ticks < 1 or abs(ticks - round(ticks)) > 1e-9 * ticks:
            raise InputError(
                f"{sid}: the study's step of {setup.step_minutes} minutes is not a multiple of the "
                f"world's time_resolution, {time_resolution} s. Choose one that divides it."
            )
        self.sid = sid
        self.setup, self._by_day = setup, by_day
        self._ticks_per_step = round(ticks)
        self._is_remote = isinstance(self.mosaik, mosaik_api_v3.RemoteMosaikProxy)
        self._speaks_json = json or self._is_remote
        return self.meta

    def create(self, num: int, model: str, **_: Any) -> list[mosaik_api_v3.CreateResult]:
        if num != 1 or model in self._entities:
            raise InputError(f"{self.sid}: one {model} entity holds them all. Create only one.")
        self._entities[model] = self.behaviour(model)
        return [{"eid": model, "type": model}]

    def step(self, time: int, inputs: mosaik_api_v3.InputData, max_advance: int) -> int:
        try:
            return time + self._advance(inputs) * self._ticks_per_step
        except Exception as error:
            # mosaik ends a run without a word when a simulator in another process fails.
            if self._is_remote:
                print(f"{self.sid} failed at time {time}: {error!r}", file=sys.stderr, flush=True)
            # It takes any TypeError for a failure to encode the inputs, and reports that instead.
            if isinstance(error, TypeError):
                raise RunError(f"{self.sid} failed at time {time}: {error!r}") from error
            raise

    def get_data(self, outputs: mosaik_api_v3.OutputRequest) -> mosaik_api_v3.OutputData:
        send = to_json if self._speaks_json else _read_only
        data: dict[str, Outputs] = {}
        for entity, attributes in outputs.items():
            known = self.models[entity].outputs
            if unknown := sorted(set(attributes) - set(known)):
                raise RunError(f"{entity} has no output {unknown[0]}. It has {', '.join(known)}.")
            values = {name: self._outputs[entity][name] for name in attributes}
            is_whole = self._by_day or self.once_a_day
            data[entity] = {name: send(v if is_whole else v[0]) for name, v in values.items()}
        return data

    def _advance(self, inputs: mosaik_api_v3.InputData) -> int:
        """Take every entity through the steps that are due. Returns the steps until the next."""
        if self._day == len(self.setup.days):
            raise RunError(
                f"{self.sid}: the study ends on {self.setup.days[-1].date}. "
                "Run for a shorter time, or raise time.days."
            )
        day = self.setup.days[self._day]
        steps = range(self._step, len(day) if self._by_day or self.once_a_day else self._step + 1)
        for entity, behave in self._entities.items():
            received = Inputs(entity, inputs.get(entity, {}), len(day) if self._by_day else None)
            self._outputs[entity] = behave(day, steps, received)
        self._step = steps.stop % len(day)
        self._day += self._step == 0
        return len(steps)


def _read_only(value: Any) -> Any:
    """mosaik passes references within a process: no receiver may change the sender's array."""
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
