"""Devices that a user states in CVXPY. Their step is a general solver's, so it needs no kernel."""

import copy
import datetime as dt
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats, Ints, Labels
from market.devices.columns import KW
from market.devices.forecasts import Forecasts
from market.devices.form import Form
from market.devices.group import Group
from market.devices.table import Devices
from market.errors import InputError, RunError

_PRECISE = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-10}
_STIFF_PER_MWH = 1e6  # holds a device to a schedule, to read off its cost


@dataclass(frozen=True)
class DeviceDay:
    """What a `Device` knows when it plans. Arrays have an entry for each step of the horizon.

    Attributes:
        step_hours: The length of a step.
        committed: How many steps are the day itself. The rest is the look-ahead.
        hour: The local clock time at each step's start, from 0 up to 24.
        load: The study's load series, as a share of full scale.
        pv: Its PV series, in kW per kW installed.
        temperature_c: The outdoor temperature.
        date: The local date of the day itself.
    """

    step_hours: float
    committed: int
    hour: Floats
    load: Floats
    pv: Floats
    temperature_c: Floats
    date: dt.date | None = None

    @property
    def steps(self) -> int:
        """The number of steps in the horizon."""
        return len(self.hour)


class Device(ABC):
    """A device of your own. Subclass it, state its `model`, and pass it as `devices=[...]`.

    twoloop works on a copy of the object.

    Args:
        name: Its name within the prosumer.
        prosumer: Its owner: a new prosumer, or one of the study's.
        kw: The most that it draws or feeds in.
        bus: The feeder's id of a new prosumer's bus.
        phase: On a three-phase feeder, such as "2" or "1.2". Empty: all of the bus's phases.
    """

    def __init__(
        self, name: str, prosumer: str, kw: float, bus: int | str | None = None, phase: str = ""
    ) -> None:
        self.name, self.prosumer, self.kw, self.bus, self.phase = name, prosumer, kw, bus, phase

    @abstractmethod
    def model(self, day: DeviceDay, power_kw: Any) -> tuple[Any, Sequence[Any]]:
        """Give the money that each step costs, and a list of constraints, both convex in CVXPY.

        `power_kw` is a CVXPY vector with an entry per step, positive when the device draws. Leave
        out the electricity, which the market prices. Income is a negative cost.
        """

    def end_day(self, day: DeviceDay, power_kw: Floats) -> None:  # noqa: B027
        """Update the attributes that carry over to the next day, from the committed steps."""


class OwnBounds(NamedTuple):
    rows: Ints
    device: Labels
    counts_cost: Bools


class OwnDevices(Group):
    name, plural = "other", "devices from Python"
    is_listed = has_kernel = is_curtailable = False
    columns = (KW,)
    bounds: OwnBounds

    def find_bounds(self) -> OwnBounds:
        return OwnBounds(self.rows, self.table.model, np.ones(len(self.rows), bool))

    def without_costs(self) -> "OwnDevices":
        free = self.with_bounds(counts_cost=~np.ones(len(self.rows), bool))
        vars(free).pop("_steps", None)
        return free

    @cached_property
    def _steps(self) -> list["_Step"]:
        return [
            _Step(self._stated(i), *own) for i, own in enumerate(zip(*self.bounds[1:], strict=True))
        ]

    def step(
        self, target_kw: Floats, inverse_penalty: Floats, power_kw: Floats, broken: Bools
    ) -> None:
        """Its model holds for whole days alone, so in a window it keeps its schedule."""
        if self.forecasts.planned_kw is not None:
            power_kw[self.rows] = self.forecasts.planned_kw[self.rows]
            return
        for row, step in zip(self.rows, self._steps, strict=True):
            power_kw[row] = step.solve(target_kw[row], inverse_penalty[row])

    def form(self, exact: bool = False) -> Form:
        import cvxpy as cp

        forms = [self._stated(i) for i in range(len(self.bounds.rows))]
        counted = zip(forms, self.bounds.counts_cost, strict=True)
        return Form(
            cp.vstack([form.power_kw for form in forms]),
            sum((cp.sum(form.cost) for form, counts in counted if counts), cp.Constant(0)),
            [constraint for form in forms for constraint in form.constraints],
        )

    def cost(self, power_kw: Floats, unchanged_kw: Floats) -> Floats:
        """Over the whole horizon, since the model may tie its steps together."""
        if self.forecasts.planned_kw is not None:
            return np.zeros(self.shape)
        rates = [step.cost_of(kw) for step, kw in zip(self._steps, power_kw, strict=True)]
        return np.array(rates) * self.hours / KW_PER_MW

    def respond(self, step: int, scheduled_kw: Floats, state: Floats, share: Floats) -> Floats:
        return scheduled_kw

    def left_alone_kw(self, step: int, asked_kw: Floats, state: Floats, share: Floats) -> Floats:
        return asked_kw

    def unmanaged_kw(self, unchanged_kw: Floats, scheduled_kw: Floats) -> Floats:
        return scheduled_kw

    def running_cost(self, power_kw: Floats, unchanged_kw: Floats, planned: Floats) -> Floats:
        return planned

    def carried_over(self, devices: Devices, power_kw: Floats) -> Devices:
        models = devices.model.copy()
        for row, kw in zip(self.rows, power_kw, strict=True):
            models[row] = device = copy.deepcopy(models[row])
            device.end_day(_day_of(self.forecasts), kw.copy())
        return devices.with_values(model=models)

    def _stated(self, position: int) -> Form:
        """One device's model, with its cost per step as kW times price per MWh."""
        import cvxpy as cp

        device, steps = self.bounds.device[position], self.shape[1]
        share = cp.Variable(steps)
        stated = device.model(_day_of(self.forecasts), device.kw * share)
        where = f"{type(device).__name__}.model of the device {device.name!r}"
        if not (isinstance(stated, tuple) and len(stated) == 2):
            raise InputError(
                f"{where} must return two things: the cost, and a list of constraints."
            )
        cost, constraints = cp.Constant(0) + stated[0], list(stated[1])
        if cost.is_constant() and cost.is_scalar():
            cost = cost * np.ones(steps)
        if cost.shape != (steps,):
            raise InputError(f"{where} must give a cost for each of the {steps} steps, not a sum.")
        if not all(isinstance(one, cp.Constraint) for one in constraints):
            raise InputError(f"{where} lists a constraint that holds no CVXPY variable. Remove it.")
        problem = cp.Problem(cp.Minimize(cp.sum(cost)), constraints)
        if not problem.is_dcp() or problem.is_mixed_integer():
            raise InputError(
                f"{where} is not convex. Keep to CVXPY's DCP rules, with no integer variables."
            )
        rate = cost * KW_PER_MW / self.hours
        return Form(device.kw * share, rate, [*constraints, share <= 1, share >= -1])


def _day_of(forecasts: Forecasts) -> DeviceDay:
    horizon = forecasts.horizon
    load, pv, outdoor_c = (
        s.copy() for s in (forecasts.load, forecasts.pv, forecasts.temperature_c)
    )
    hour = horizon.clock_minute / 60 % 24
    return DeviceDay(horizon.step_hours, horizon.committed, hour, load, pv, outdoor_c, horizon.date)


class _Step:
    """One device's proximal step, compiled by CVXPY once and solved for each target."""

    def __init__(self, form: Form, device: Device, counts_cost: bool) -> None:
        import cvxpy as cp

        self._form, self._device = form, device
        steps, share = form.power_kw.size, form.power_kw / device.kw
        self._root, self._slope = cp.Parameter(steps, nonneg=True), cp.Parameter(steps)
        self._weight = cp.Parameter(nonneg=True)
        objective = cp.sum_squares(cp.multiply(self._root, share)) / 2 + self._slope @ share
        if counts_cost:
            objective += self._weight * cp.sum(form.cost) / device.kw
        self._problem = cp.Problem(cp.Minimize(objective), form.constraints)

    def solve(self, target_kw: Floats, inverse_penalty: Floats) -> Floats:
        import cvxpy as cp

        stiffness, slope = self._device.kw / inverse_penalty, -target_kw / inverse_penalty
        self._weight.value = weight = 1 / max(np.median(np.abs(slope) + stiffness), 1.0)
        self._root.value, self._slope.value = np.sqrt(weight * stiffness), weight * slope
        for options in (_PRECISE, {}):
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    self._problem.solve(solver=cp.CLARABEL, warm_start=False, **options)
            except cp.SolverError:
                continue
            if self._form.power_kw.value is not None:
                return np.clip(self._form.power_kw.value, -self._device.kw, self._device.kw)
        raise RunError(
            f"The device {self._device.name!r} has no schedule ({self._problem.status}). Check "
            f"that its constraints can all hold, at no more than kw = {self._device.kw:g}."
        )

    def cost_of(self, power_kw: Floats) -> Floats:
        self.solve(power_kw, np.full(len(power_kw), self._device.kw / _STIFF_PER_MWH))
        return np.asarray(self._form.cost.value, float)
