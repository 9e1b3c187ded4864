"""Solves the feeder in AC in every step, for the schedule and for what happened."""

import copy
from collections.abc import Sequence
from itertools import islice
from typing import ClassVar

import mosaik_api_v3
import numpy as np

from market.arrays import Floats, Ints
from market.errors import InputError
from market.model.circuit import Complexes
from market.model.feeder import Feeder, NodalFeeder, RadialFeeder
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.grid.flow import Engine, Flow, Flows, NoGrid
from simulators.grid.mesh_engine import MeshEngine, MeshNetwork
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.opendss.network import DssNetwork
from simulators.inputs import LocalDay, Network, Setup
from simulators.wire import Inputs

_ROUNDING_KVA = 1e-9
_OF_THE_ACTUAL_FLOW = ("converged", "import_kw", "loss_kw", "vm_pu", "loading_percent")


class GridSimulator(Simulator):
    """Solving many steps together is far quicker, so each waits until its flow is asked for."""

    models: ClassVar = {
        "Grid": Model(
            inputs=(
                "bus_kw",
                "bus_kvar",
                "bus_schedule_kw",
                "bus_schedule_kvar",
                "taps",
                "schedule_taps",
            ),
            outputs=(*_OF_THE_ACTUAL_FLOW, "flows"),
        )
    }

    def behaviour(self, model: str) -> Behaviour:
        self._solver = StepSolver(self.setup)
        return self._take

    def get_data(self, outputs: mosaik_api_v3.OutputRequest) -> mosaik_api_v3.OutputData:
        if not set(outputs.get("Grid", ())).isdisjoint(_OF_THE_ACTUAL_FLOW):
            self._catch_up()
            actual = [flows[-1] for flows in self._solved[self._steps.start :]]
            for name in _OF_THE_ACTUAL_FLOW:
                self._outputs["Grid"][name] = [getattr(flow, name) for flow in actual]
        return super().get_data(outputs)

    def _take(self, day: LocalDay, steps: range, inputs: Inputs) -> Outputs:
        if steps.start == 0:
            self._today, self._has_schedule = day, True
            self._cases: list[Complexes] = []  # per step: the schedule first, the actual last
            self._taps: list[Ints] = []  # likewise
            self._bus_kw: list[Floats] = []
            self._solved: list[list[Flow]] = []
        self._steps, points = steps, self.setup.feeder.point_count
        self._bus_kw.extend(actual_kw := inputs.total_rows("bus_kw", points))
        actual_kva = actual_kw + 1j * inputs.total_rows("bus_kvar", points)
        shape = (len(day), len(self.setup.taps))
        planned = inputs.array("schedule_taps", *shape, default=np.zeros(shape))[steps]
        taps = inputs.rows("taps", shape[1], default=planned)
        self._has_schedule &= inputs.has("bus_schedule_kw")
        planned_kva, differs = actual_kva, np.zeros(len(steps), bool)
        if self._has_schedule:
            planned_kva = inputs.total("bus_schedule_kw", len(day), points)[steps] + 0j
            planned_kva.imag = inputs.total("bus_schedule_kvar", len(day), points)[steps]
            differs = ~(np.abs(planned_kva - actual_kva).max(axis=1) <= _ROUNDING_KVA)
            differs |= (taps != planned).any(axis=1)
        cases = np.stack([planned_kva, actual_kva], axis=1)
        stands = np.stack([planned if self._has_schedule else taps, taps], axis=1).astype(np.int64)
        for at, count in enumerate(1 + differs):
            self._cases.append(cases[at, :count])
            self._taps.append(stands[at, :count])
        return {"flows": [self._flows() if step == len(day) - 1 else None for step in steps]}

    def _flows(self) -> Flows:
        self._catch_up()
        return Flows(
            scheduled=[flows[0] for flows in self._solved if self._has_schedule],
            actual=[flows[-1] for flows in self._solved],
            bus_kw=np.array(self._bus_kw),
        )

    def _catch_up(self) -> None:
        if (first := len(self._solved)) < len(self._cases):
            cases = (self._cases[first:], self._taps[first:])
            self._solved += self._solver.solve(self._today, first, *cases)


class StepSolver:
    """Engines that go through each day's steps in order, with their taps."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._engine = start_engine(setup.feeder, setup.network, setup.ac_engine)
        self._tapped = {(0,) * len(setup.taps): self._engine}

    def solve(
        self, day: LocalDay, first: int, demand_kva: Sequence[Complexes], taps: Sequence[Ints]
    ) -> list[list[Flow]]:
        """For each step from `first` on, the flows of its (case, point) demands.

        Each step's `taps` are (case, changer).
        """
        if not isinstance(self._engine, OpenDssEngine):
            flows = iter(self._by_taps(np.concatenate(demand_kva), np.concatenate(taps)))
            return [list(islice(flows, len(cases))) for cases in demand_kva]
        if first == 0:
            self._engine.restart()
            self._settings = self._setup.controls(day).settings
        solved = []
        for step, (cases, stands) in enumerate(zip(demand_kva, taps, strict=True), first):
            self._engine.setting = self._settings[step] if self._settings else None
            solved.append(self._engine.solve(cases, stands))
        return solved

    def _by_taps(self, demand_kva: Complexes, taps: Ints) -> list[Flow]:
        """Each position has an engine of its own, on the net with its windings so tapped."""
        setup, flows = self._setup, dict[int, Flow]()
        for stands in dict.fromkeys(map(tuple, taps.tolist())):
            if stands not in self._tapped:
                feeder = setup.feeder.with_taps(np.array([stands]))
                network = _with_taps(setup.network, feeder, stands)
                self._tapped[stands] = start_engine(feeder, network, setup.ac_engine)
            cases = np.flatnonzero((taps == stands).all(axis=1))
            flows |= dict(
                zip(cases.tolist(), self._tapped[stands].solve(demand_kva[cases]), strict=True)
            )
        return [flows[case] for case in range(len(taps))]


def _with_taps(network: Network, feeder: Feeder, stands: Sequence[int]) -> Network:
    given = copy.deepcopy(network.net)
    net = given.net if isinstance(given, MeshNetwork) else given
    for changer, stand in zip(feeder.tap_changers, stands, strict=True):
        for element, side in changer.windings:
            net.trafo.loc[element, f"vn_{side}_kv"] *= changer.ratio(stand)
    return network._replace(net=given)


def start_engine(feeder: Feeder, network: Network, choice: str = "pandapower") -> Engine:
    """Only a radial feeder has a choice."""
    if isinstance(feeder, NodalFeeder):
        if isinstance(network.net, DssNetwork):
            return OpenDssEngine(feeder, network.net)
        return MeshEngine(feeder, network.net, network.buses)
    assert isinstance(feeder, RadialFeeder)
    if not feeder.has_lines:
        return NoGrid()
    if choice == "pandapower":
        from simulators.grid.pandapower_engine import PandapowerEngine

        return PandapowerEngine(feeder, network)
    try:
        from simulators.grid.pgm_engine import PowerGridModelEngine
    except ModuleNotFoundError as error:
        raise InputError(
            'The study asks for the AC engine "power-grid-model", which is not installed. '
            "Run: pip install power-grid-model"
        ) from error
    return PowerGridModelEngine(feeder)
