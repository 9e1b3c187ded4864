"""Clear a day on which curves and tap changers act. They answer the schedule, and it them.

A method that keeps limits clears with the controls held where its last schedule leaves them, until
the two agree. So its prices are those of the feeder as the controls leave it. The first schedules
may be sketches, and each starts from the last.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from market.admm.roles import Agents, Host, start_agents
from market.arrays import Bools, Floats
from market.control.local import Controls
from market.day import Day, Settings
from market.methods.base import ClearingMethod
from market.model.controls import Action
from market.model.outcome import Plan, Solution
from market.network.choice import network_of
from market.network.limits import excess_tolerance_mw

_MOST_PASSES = 12
_CLOSE = 0.01  # of an inverter's rating: less moves only the prices of losses, and hardly those
_EAGER_PASSES = 3  # after these, a step that keeps its limits is left alone, so that cycles end
_RELAXED_PASSES = 3  # exact ones, where limits give way whatever the controls do
_AT_CAP = 1 - 1e-3


class _Answer(NamedTuple):
    """Of the controls, to a schedule that expected them to be held."""

    action: Action
    plan: Plan  # as they leave it
    differs: Bools  # per step
    is_worse: Bools


def clear_with_controls(
    day: Day, method: ClearingMethod, settings: Settings, host: Host
) -> tuple[Day, Agents, Solution]:
    """The day with the controls' action, and the solution as they leave it."""
    controls, fleet, passive = Controls(day, method.sets_local_prices), day.fleet(), day.passive
    steps, sun_kw, rows = np.arange(len(day.horizon)), fleet.unchanged_kw(), controls.curves.rows

    def act(plan: Plan) -> tuple[Action, Plan]:
        kw, kvar = fleet.demand(Plan(0 * sun_kw, plan.traded_kvar), passive.kw, passive.kvar)
        action = controls.act(steps, plan.device_kw, kw, kvar, day.first_taps)
        return action, Plan(controls.limited_kw(plan.device_kw, action), plan.traded_kvar)

    if not method.keeps_limits:
        agents, solution = method.clear(day, settings, host)
        action, plan = act(solution.plan)
        return _published(day.with_action(action), plan, agents, solution, settings, host)

    def answer(held: Action, solution: Solution) -> _Answer:
        # PV that runs at the curve's cap is not ordered down, and gives more if the curve lets it.
        is_capped = -solution.device_kw >= _AT_CAP * held.most_output_kw
        wanted_kw = np.where(is_capped, sun_kw, solution.device_kw)
        action, plan = act(Plan(wanted_kw, solution.plan.traded_kvar))
        moved = np.abs(action.kvar - held.kvar) + np.abs(plan.device_kw - solution.device_kw)
        differs = (_CLOSE * controls.curves.kva < moved[rows].T).any(axis=1)
        differs |= (action.taps != held.taps).any(axis=1)
        is_worse = _breaks_more(day.with_action(held), solution.plan, day.with_action(action), plan)
        return _Answer(action, plan, differs, is_worse)

    held, near, passes = act(Plan(sun_kw, 0 * sun_kw))[0], None, list[Solution]()
    while len(passes) < _EAGER_PASSES - 1:
        if (rough := method.sketch(day.with_action(held), settings, host, near)) is None:
            break
        passes.append(rough)
        if not rough.converged:
            break
        near, (held, _, differs, _) = rough, answer(held, rough)
        if not differs.any():
            break

    for done in range(1, _MOST_PASSES + 1):
        agents, solution = method.clear_near(day.with_action(held), settings, host, near)
        passes.append(near := solution)
        action, plan, differs, is_worse = answer(held, solution)
        is_open = is_worse | (differs & (len(passes) <= _EAGER_PASSES))
        is_hopeless = solution.soft_limits and done >= _RELAXED_PASSES
        if is_hopeless or not (is_open.any() and solution.converged):
            break
        held = action if len(passes) < _EAGER_PASSES else _mixed(held, action, is_open)
    if is_worse[: day.horizon.committed].any() and solution.converged:
        solution.notes.append(
            f"After {done} clearings, the curves and taps still answer the schedule otherwise than "
            "it expects, and break a limit."
        )
    solution.rounds = [each for one in passes for each in one.rounds]
    lost = sum(one.traffic.lost_messages for one in passes)
    late = sum(one.traffic.late_messages for one in passes)
    solution.traffic = solution.traffic._replace(lost_messages=lost, late_messages=late)
    return _published(day.with_action(action), plan, agents, solution, settings, host)


def _breaks_more(planned: Day, plan: Plan, acted: Day, left: Plan) -> np.ndarray:
    """Per step: whether the controls take a limit further than the plan does, and beyond it."""

    def excess_mw(day: Day, plan: Plan) -> Floats:
        return network_of(day.feeder).flow(*day.demand(day.fleet(), plan)).excess_mw

    before_mw, after_mw = excess_mw(planned, plan), excess_mw(acted, left)
    tolerance_mw = excess_tolerance_mw(network_of(acted.feeder).limits)
    allowed_mw = np.where(
        before_mw > tolerance_mw, before_mw.clip(0) + 10 * tolerance_mw, tolerance_mw
    )
    return (after_mw > allowed_mw).sum(axis=1) > 0


def _mixed(held: Action, action: Action, is_taken: np.ndarray) -> Action:
    per_device = (
        np.where(is_taken, new, old) for new, old in zip(action[1:], held[1:], strict=True)
    )
    return Action(np.where(is_taken[:, None], action.taps, held.taps), *per_device)


def _published(
    day: Day, plan: Plan, agents: Agents, solution: Solution, settings: Settings, host: Host
) -> tuple[Day, Agents, Solution]:
    """The DSO assesses the feeder as the controls leave it. The prosumers are those that bid."""
    passive, hours = day.passive, day.horizon.step_hours
    dso = host.dso(day.feeder, hours, passive.kw, passive.kvar, settings, solution.margin_mw)
    assessors = replace(start_agents(day, settings, host, dso), prosumers=agents.prosumers)
    return day, assessors, replace(solution, plan=plan)
