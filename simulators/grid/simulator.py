"""Solves the feeder in AC each step, for the schedule and for what happened."""

from typing import ClassVar

import numpy as np

from market.errors import InputError
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.grid.flow import Engine, Flows
from simulators.inputs import LocalDay, Setup
from simulators.wire import Inputs

_ROUNDING_KVA = 1e-9
_OF_THE_ACTUAL_FLOW = ("converged", "import_kw", "loss_kw", "vm_pu", "loading_percent")


class GridSimulator(Simulator):
    models: ClassVar = {
        "Grid": Model(
            inputs=("bus_kw", "bus_kvar", "bus_schedule_kw", "bus_schedule_kvar"),
            outputs=(*_OF_THE_ACTUAL_FLOW, "flows"),
        )
    }

    def behaviour(self, model: str) -> Behaviour:
        self._engine = start_engine(self.setup)
        return self._solve

    def _solve(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        buses = len(self.setup.feeder.bus_ids)
        cases = [inputs.total("bus_kw", buses) + 1j * inputs.total("bus_kvar", buses)]
        if inputs.has("bus_schedule_kw"):
            kw = inputs.total("bus_schedule_kw", len(day), buses)[step]
            kvar = inputs.total("bus_schedule_kvar", len(day), buses)[step]
            is_as_scheduled = np.abs(kw + 1j * kvar - cases[0]).max() <= _ROUNDING_KVA
            cases = [kw + 1j * kvar] if is_as_scheduled else [kw + 1j * kvar, *cases]
        solved = self._engine.solve(np.array(cases))
        flows = Flows(scheduled=solved[0], actual=solved[-1])
        return {"flows": flows} | {
            name: getattr(flows.actual, name) for name in _OF_THE_ACTUAL_FLOW
        }


def start_engine(setup: Setup) -> Engine:
    if setup.ac_engine == "pandapower":
        from simulators.grid.pandapower_engine import PandapowerEngine

        return PandapowerEngine(setup.feeder, setup.network)
    try:
        from simulators.grid.pgm_engine import PowerGridModelEngine
    except ModuleNotFoundError as error:
        raise InputError(
            'The study asks for the AC engine "power-grid-model", which is not installed. '
            "Run: pip install power-grid-model"
        ) from error
    return PowerGridModelEngine(setup.feeder)
