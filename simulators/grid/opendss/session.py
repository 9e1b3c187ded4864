"""One circuit in the engine. This runs in the child process alone."""

import json
from collections.abc import Sequence
from typing import Any

import dss
import numpy as np
from dss_python_backend import ffi, lib

from market.arrays import Floats
from market.model.circuit import Complexes
from simulators.grid.opendss.bench import play
from simulators.grid.opendss.process import EngineError
from simulators.grid.opendss.records import Part, Setting, Solved, Stand, State, Survey, Turn
from simulators.grid.opendss.survey import (
    CONTROLS,
    CONTROLS_OFF,
    PRODUCERS,
    each,
    listed,
    part,
    survey,
    value,
)

# Switches give condition numbers of 1e12, so rounding keeps some circuits from the first.
_TOLERANCES_PU = (1e-9, 1e-7, 1e-6)
_ITERATIONS, _CONTROL_ITERATIONS = 200, 300
_CONTROLS_DID_NOT_SETTLE = 485
_NEXT_TO_NO_LOAD = 1e-5
_KM = (np.nan, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # by the engine's units
ANY_VOLTAGE = "vminpu=0 vmaxpu=1000"


def vocabulary() -> tuple[list[str], list[str], dict[str, dict[str, str]]]:
    """Commands, options, and the type of each property of each class."""
    executive = dss.DSS.Executive
    classes = json.loads(ffi.string(lib.DSS_ExtractSchema(ffi.NULL, False)))["classes"]
    return (
        [executive.Command(i + 1) for i in range(executive.NumCommands)],
        [executive.Option(i + 1) for i in range(executive.NumOptions)],
        {
            kind["name"].lower(): {key["name"].lower(): key["type"] for key in kind["properties"]}
            for kind in classes
        },
    )


class Session:
    def __init__(self) -> None:
        dss.DSS.AllowChangeDir = dss.DSS.AllowEditor = dss.DSS.AllowDOScmd = False
        self._engine = dss.DSS.NewContext()  # the base frequency would survive `clear`
        self._engine.AllowForms = False
        self._circuit = self._engine.ActiveCircuit
        self._setting: Setting = ()
        self._tolerances = list(_TOLERANCES_PU)

    def run(self, statements: Sequence[str]) -> tuple[int, str] | None:
        """The first statement that the engine refuses, and why."""
        for index, statement in enumerate(statements):
            try:
                self._engine.Text.Command = statement
            except dss.DSSException as error:
                if error.args[0] != _CONTROLS_DID_NOT_SETTLE:
                    return index, " ".join(str(error.args[1]).split())
            if statement.startswith("new circuit"):
                self._do(f"set maxiterations={_ITERATIONS} maxcontroliter={_CONTROL_ITERATIONS}")
        return None

    def as_written(self, load_scale: float = 1.0, power_factor: float | None = None) -> Solved:
        """Solve with the file's own controls and load models."""
        circuit = self._circuit
        if circuit.Vsources.First:  # at any other frequency the circuit is dead
            circuit.Solution.Frequency = circuit.Vsources.Frequency
        if circuit.Solution.ControlMode != CONTROLS_OFF:  # a step is long enough for any delay
            self._do("set controlmode=static")
        for _ in circuit.Loads if (load_scale, power_factor) != (1, None) else ():
            kw, kvar = circuit.Loads.kW * load_scale, circuit.Loads.kvar * load_scale
            circuit.Loads.kW = kw
            circuit.Loads.kvar = kw * np.tan(np.arccos(power_factor)) if power_factor else kvar
        is_settled = self._settle()
        converged = self._converge()
        names = [name.lower() for name in circuit.YNodeOrder]
        return Solved(converged, is_settled, circuit.Losses[0] / 1e3, names, self._volts()[:-1])

    def survey(self, modes: Sequence[str]) -> Survey:
        solved = self._with_voltages()
        if solved.converged and (producers := list(each(self._circuit, *PRODUCERS[:-1]))):
            self._do(*(f'edit "{name}" {ANY_VOLTAGE}' for name in producers))
            self._converge()
        found = survey(self._circuit, solved, modes)
        self._do("calcvoltagebases")  # which solves without loads
        found = found._replace(idle_volts=self._volts()[:-1])
        loads = [c for c in found.consumers if c.kind == "load"]
        if solved.converged or not (others := found.consumers[len(loads) :]):
            return found
        (kva,) = play(self._engine, [Turn(others, "snapshot", 3600.0, np.ones((1, 1)))])
        rated = [c._replace(kva=power) for c, power in zip(others, kva[0].tolist(), strict=True)]
        return found._replace(consumers=loads + rated)

    def play(self, turns: Sequence[Turn]) -> list[Complexes]:
        self.as_written()
        return play(self._engine, turns)

    def hold(self, driven: Sequence[str]) -> Setting:
        """From now on only the `driven` loads draw power, by one model at any voltage.

        Returns where taps and capacitors stand at the file's own loads.
        """
        self._with_voltages()
        circuit, kept = self._circuit, set(driven)
        idle = list(each(circuit, "load", *PRODUCERS, *CONTROLS[2:]))
        self._do(*(f'disable "{name}"' for name in idle if name not in kept), "set loadmult=1")
        self._do(*(f'edit "{name}" {ANY_VOLTAGE} vlowpu=0' for name in driven))
        tapped = {value(circuit, "transformer").lower() for _ in each(circuit, "regcontrol")}
        switched = {value(circuit, "capacitor").lower() for _ in each(circuit, "capcontrol")}
        self._controlled = [
            name
            for name in each(circuit, "transformer", "autotrans", "capacitor")
            if name.partition(".")[2] in (switched if name[0] == "c" else tapped)
        ]
        self._setting = self._first_setting = tuple(map(self.stand, self._controlled))
        self._start: dict[str, complex] = {}
        return self._setting

    def arrange(
        self, statements: Sequence[str], loads: Sequence[str], nodes: Sequence[str], parts: Any
    ) -> None:
        """Add loads, and fix the order in which loads, nodes and the parts' conductors count."""
        circuit = self._circuit
        if not self._start:
            names = [name.lower() for name in circuit.YNodeOrder]
            self._start = dict(zip(names, self._volts().tolist(), strict=False))
        self._do(*statements)
        circuit.Solution.BuildYMatrix(2, True)
        names = [name.lower() for name in circuit.YNodeOrder]
        self._first_volts = np.array([0, *(self._start.get(name, 0) for name in names)], complex)
        self._nodes = np.append(_places(names, nodes), -1)
        self._loads = _places([f"load.{name}" for name in circuit.Loads.AllNames], loads) + 1
        elements = circuit.AllElementNames
        self._drawing = _places(elements, loads)
        self._sources = _places(elements, list(each(circuit, "vsource")))
        every = circuit.PDElements
        self._losing = _places(elements, every.AllNames)
        sizes = every.AllNumConductors * every.AllNumTerminals
        starts, found = np.cumsum(sizes) - sizes, _places(every.AllNames, parts)
        self._slots = np.concatenate([np.arange(sizes[i]) + starts[i] for i in found])
        self._kva = np.full(len(loads), np.nan, complex)

    def settle(self, kva: Complexes, hours: Floats) -> list[tuple[Setting, bool]]:
        """Let the controls act on each step's loads in turn, from where `hold` found them."""
        self._do("reset controls")
        self._setting = ()
        self._put(self._first_setting)
        self._restart()
        settings = []
        for demand, hour in zip(kva, hours, strict=True):
            self._drive(demand)
            self._circuit.Solution.dblHour = hour  # for capacitors on a time switch
            is_settled = self._settle()
            if self._circuit.Solution.Converged:
                self._setting = tuple(map(self.stand, self._controlled))
            else:  # the taps have followed voltages that mean nothing
                last, self._setting, is_settled = self._setting, (), False
                self._put(last)
                self._restart()
            settings.append((self._setting, is_settled))
        return settings

    def controlled_parts(self, setting: Setting) -> list[Part]:
        self._put(setting)
        self._circuit.Solution.BuildYMatrix(2, False)
        parts = []
        for name in self._controlled:
            self._circuit.SetActiveElement(name)
            parts.append(part(self._circuit, name))
        return parts

    def solve(self, kva: Complexes, setting: Setting) -> State | None:
        """The answer depends on nothing solved before."""
        self._put(setting)
        self._drive(kva)
        self._restart()
        if not self._converge():
            return None
        drawn_kw = self._circuit.AllElementLosses[::2]
        return State(
            volts=self._volts()[self._nodes],
            amperes=self._circuit.PDElements.AllCurrents.view(complex)[self._slots],
            import_kw=-drawn_kw[self._sources].sum(),
            loss_kw=drawn_kw[self._losing].sum(),
            load_kw=drawn_kw[self._drawing],
        )

    def numbers(self, name: str, key: str) -> list[float]:
        self._circuit.SetActiveElement(name)
        return list(map(float, listed(self._circuit, key)))

    def lengths_km(self) -> dict[str, float]:
        """Of the lines that give a unit."""
        lines = self._circuit.Lines
        return {f"line.{lines.Name}": lines.Length * _KM[lines.Units] for _ in lines if lines.Units}

    def frequency(self) -> float:
        return float(self._circuit.Solution.Frequency)

    def _with_voltages(self) -> Solved:
        """As written, or else with next to no load: phases must still be told from neutrals."""
        solved, solution = self.as_written(), self._circuit.Solution
        if solved.converged:
            return solved
        multiplier, solution.LoadMult = solution.LoadMult, _NEXT_TO_NO_LOAD
        solution.BuildYMatrix(2, False)
        solution.SolveDirect()
        if not self._converge():
            solution.SolveDirect()  # with generators as impedances
        if not np.isfinite(self._volts()).all():
            raise EngineError("there is no power flow, even without load. Check every kV and kW.")
        solution.LoadMult = multiplier
        return solved._replace(volts=self._volts()[:-1])

    def _do(self, *statements: str) -> None:
        for statement in statements:
            self._engine.Text.Command = statement

    def _volts(self) -> Complexes:
        return np.append(self._circuit.YNodeVarray.view(complex), 0)

    def _restart(self) -> None:
        if self._engine.YMatrix.SystemYChanged:
            self._circuit.Solution.BuildYMatrix(2, False)
        memory = ffi.buffer(self._engine.YMatrix.GetVPointer(), self._first_volts.nbytes)
        memory[:] = self._first_volts.tobytes()
        self._engine.YMatrix.SolutionInitialized = True

    def _drive(self, kva: Complexes) -> None:
        loads, changed = self._circuit.Loads, kva != self._kva
        for index, power in zip(self._loads[changed].tolist(), kva[changed].tolist(), strict=True):
            loads.idx, loads.kW, loads.kvar = index, power.real, power.imag
        self._kva = kva

    def _settle(self) -> bool:
        self._circuit.Solution.Tolerance = _TOLERANCES_PU[-1]
        try:
            self._circuit.Solution.SolveSnap()
        except dss.DSSException as error:
            if error.args[0] != _CONTROLS_DID_NOT_SETTLE:
                raise
            self._circuit.CtrlQueue.ClearQueue()
            self._do("set hour=0")  # any statement lifts the engine's stop
            return False
        return True

    def _converge(self) -> bool:
        solution = self._circuit.Solution
        for index, tolerance in enumerate(self._tolerances):
            solution.Tolerance = tolerance
            solution.SolveNoControl()
            if solution.Converged and np.isfinite(self._volts()).all():
                del self._tolerances[:index]
                return True
        return False

    def stand(self, name: str) -> Stand:
        self._circuit.SetActiveElement(name)
        values = listed(self._circuit, "states" if name.startswith("capacitor") else "taps")
        return Stand(name, tuple(map(float, values)), self._circuit.ActiveCktElement.IsOpen(1, 0))

    def _put(self, setting: Setting) -> None:
        for stand in (stand for stand in setting if stand not in self._setting):
            name, values = f'"{stand.name}"', " ".join(f"{value:.17g}" for value in stand.values)
            if stand.is_capacitor:
                switch = "open" if stand.is_open else "close"
                self._do(f"edit {name} states=[{values}]", f"{switch} {name} 1")
            else:
                self._do(f"edit {name} taps=[{values}]")
        self._setting = setting


def _places(names: Sequence[str], wanted: Sequence[str]) -> Any:
    place = {name.lower(): index for index, name in enumerate(names)}
    return np.array([place[name.lower()] for name in wanted], dtype=np.int64)
