"""Judges a day by its AC flows: which limits broke, and what status it earns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from market.arrays import Floats
from market.devices.physics import went_without
from market.model.feeder import Feeder
from market.model.outcome import CLEARED, LIMITS_RELAXED, NOT_CONVERGED, Violation
from simulators.grid.flow import Flow
from simulators.grid.phases import over_phases
from simulators.operation.log import Log
from simulators.recorder.record import Actuals, Plan

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
# Both sides solve the same equations, so their losses differ only by the engines' rounding.
_LOSS_TOLERANCE, _LOSS_TOLERANCE_OF_IMPORT, _LOSS_TOLERANCE_KW = 0.005, 1e-5, 0.002


class Verdict(NamedTuple):
    status: str
    scheduled: list[Violation]
    actual: list[Violation]  # only those that the schedule does not have
    max_voltage_violation_pu: float
    max_overload_percent: float
    diverged_flows: int
    faults: list[str]
    notes: list[str]


def judge(plan: Plan, actuals: Actuals) -> Verdict:
    feeder, clearing = plan.setup.feeder, plan.clearing
    flow = actuals.scheduled_flow
    in_ac = list(broken_limits(feeder, flow))
    unforeseen = _beyond(feeder, in_ac, clearing.violations)
    scheduled = [*clearing.violations, *unforeseen]
    happened = [
        *broken_limits(feeder, actuals.actual_flow),
        *went_without(plan.fleet, actuals.actual_kw.T, actuals.state.T, actuals.shortfall_kwh.T),
    ]

    notes, faults = [], _model_fault(plan, flow)
    status = NOT_CONVERGED if faults else clearing.status
    if unforeseen and clearing.status == CLEARED:
        notes.append("The AC flow finds the schedule beyond a limit that the market saw as kept.")
    failed = np.logical_not([flow.converged, actuals.actual_flow.converged])
    for subject, steps in zip(("the schedule", "what happened"), failed, strict=True):
        if steps.any():
            notes.append(
                f"The AC flow on {subject} diverged in {steps.sum()} of {len(steps)} steps, "
                f"first at {plan.day.times[steps.argmax()]:%H:%M}; its values there are NaN."
            )
    if failed[1].any():
        notes.append("Steps without an AC flow are settled with the market's estimate of the loss.")

    if restless := plan.setup.controls(plan.day).restless_steps:
        notes.append(
            f"Regulators and capacitors did not come to rest in {len(restless)} steps, first at "
            f"{plan.day.times[restless[0]]:%H:%M}. They are held where they last stood."
        )

    notes += _control_notes(plan, actuals.guard)
    is_broken = bool(in_ac) or failed[0].any()
    return Verdict(
        status=LIMITS_RELAXED if status == CLEARED and is_broken else status,
        scheduled=scheduled,
        actual=_beyond(feeder, happened, scheduled),
        max_voltage_violation_pu=_largest(np.fmax(*_voltage_excess_pu(feeder, flow)), failed[0]),
        max_overload_percent=_largest(flow.loading_percent - 100, failed[0]),
        diverged_flows=int(failed.sum()),
        faults=faults,
        notes=notes,
    )


def _model_fault(plan: Plan, flow: Flow) -> list[str]:
    """Prices that come from another feeder than the one that is checked cannot be right."""
    off_kw = np.abs(plan.clearing.loss_kw - flow.loss_kw)
    allowed_kw = _LOSS_TOLERANCE * np.abs(flow.loss_kw) + _LOSS_TOLERANCE_KW
    is_off = off_kw > allowed_kw + _LOSS_TOLERANCE_OF_IMPORT * np.abs(flow.import_kw)
    if not is_off.any():
        return []
    worst = np.where(is_off, off_kw, 0).argmax()
    return [
        f"Fault: the market's losses differ from the AC flow's in {is_off.sum()} steps, by up to "
        f"{off_kw[worst]:,.3f} kW of {np.asarray(flow.loss_kw)[worst]:,.3f} at "
        f"{plan.day.times[worst]:%H:%M}. Its model is not this feeder, so do not trust its prices."
    ]


def _control_notes(plan: Plan, log: Log) -> Iterator[str]:
    if plan.day.problem.has_controls and not log.taps:
        yield "No Guard sent orders, so no curve or tap changer answered the real voltage."
    planned = plan.clearing.action.is_settled[: len(plan.day)]
    for subject, is_settled in (("as scheduled", planned), ("in operation", log.is_settled)):
        if len(steps := np.flatnonzero(np.logical_not(is_settled))):
            times = ", ".join(plan.day.times[steps[:6]].strftime("%H:%M"))
            more = f" and {len(steps) - 6} more steps" * (len(steps) > 6)
            yield (
                f"Curves and taps did not settle {subject} at {times}{more}, and are held where "
                "they last stood. A band_pu below half a tap's step, or a very steep curve, hunts."
            )


def _largest(excess: Floats, failed: Floats) -> float:
    return np.nan if failed.all() else float(np.fmax.reduce(excess, axis=None, initial=0.0))


def _voltage_excess_pu(feeder: Feeder, flow: Flow) -> tuple[Floats, Floats]:
    """Of each bus's lowest phase under its floor, and of its highest over its ceiling."""
    highest_pu = (
        over_phases(np.maximum, feeder, flow.phase_vm_pu) if feeder.has_phases else flow.vm_pu
    )
    return feeder.buses.v_min_pu - flow.vm_pu, highest_pu - feeder.buses.v_max_pu


def broken_limits(feeder: Feeder, flow: Flow) -> Iterator[Violation]:
    names = feeder.lines.names
    for step, line in np.argwhere(flow.loading_percent > 100 + LOADING_TOLERANCE_PERCENT):
        limit = flow.rating_kva[step, line]
        value = limit * flow.loading_percent[step, line] / 100
        yield Violation(step, "line_rating", str(names[line]), limit, value, value - limit, "kVA")

    floors, ceilings, _ = feeder.buses
    kinds = (("voltage_low", floors, -1), ("voltage_high", ceilings, 1))
    for (kind, limits, sign), excess in zip(kinds, _voltage_excess_pu(feeder, flow), strict=True):
        for step, bus in np.argwhere(excess > VOLTAGE_TOLERANCE_PU):
            name, limit, beyond = str(feeder.bus_ids[bus]), limits[bus], excess[step, bus]
            yield Violation(step, kind, name, limit, limit + sign * beyond, beyond, "p.u.")


def _beyond(feeder: Feeder, found: list[Violation], known: list[Violation]) -> list[Violation]:
    """Those of `found` that are not `known`. Buses joined by a closed switch count as one."""
    node_of = dict(zip(map(str, feeder.bus_ids), feeder.bus_node, strict=True))

    def place(violation: Violation) -> tuple[int, str, object]:
        element = str(violation.element)
        at = node_of.get(element, element) if violation.kind.startswith("voltage") else element
        return violation.step, violation.kind, at

    places = set(map(place, known))
    return [violation for violation in found if place(violation) not in places]
