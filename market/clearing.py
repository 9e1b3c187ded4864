"""Clear one day by any method, and publish it with its evidence."""

import importlib
import time
from dataclasses import replace

import numpy as np

from market.agents.messages import Quote
from market.agents.roles import Agents, Host, ThisProcess, start_agents
from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.fleet import Fleet, fleet_of
from market.methods.admm import Admm
from market.network.radial.assessment import Assessment
from market.outcome import (
    CLEARED,
    LIMITS_RELAXED,
    NOT_CONVERGED,
    Clearing,
    Gap,
    Prices,
    Solution,
    Violation,
)
from market.warm_up import warm_up


def clear(day: Day, settings: Settings, host: Host | None = None) -> Clearing:
    warm_up()
    home: Host = host or ThisProcess()
    notes: list[str] = []
    clearing = home.attempt(lambda: _clear(day, settings, home), notes)
    return replace(clearing, notes=notes + clearing.notes)


def _clear(day: Day, settings: Settings, host: Host) -> Clearing:
    if settings.method == "admm":
        started = time.perf_counter()
        agents = start_agents(day, settings, host)
        solution = Admm(agents, settings, day.horizon.step_hours).solve()
        seconds = time.perf_counter() - started
    else:
        method = importlib.import_module(f"market.methods.{settings.method}")
        started = time.perf_counter()
        solution = method.solve(day, settings)
        seconds = time.perf_counter() - started
        agents = start_agents(day, settings, host)
        agents.prosumers.adopt(solution.device_kw)
        net_kw = day.devices.sum_by_prosumer(solution.device_kw)
        agents.lmo.adopt(net_kw, solution.energy_price_per_mwh)
    return _publish(day, settings, agents, solution, seconds)


def _publish(
    day: Day, settings: Settings, agents: Agents, solution: Solution, seconds: float
) -> Clearing:
    steps, hours = day.horizon.committed, day.horizon.step_hours
    schedule, limit_price = agents.lmo.schedule(), solution.limit_price_per_mwh
    network = agents.dso.assess(schedule, limit_price, solution.soft_limits, steps)
    prices = _prices(day, solution, network.prices)
    quote = Quote(prices.dlmp.T[day.devices.prosumer_bus])
    gap = Gap(
        prosumers=agents.prosumers.gain(quote).gain,
        lmo=agents.lmo.gain(network.import_kw),
        dso=np.nan if solution.ignores_network else network.gain,
        is_local=not network.socp_exact.all(),
    )

    fleet = fleet_of(day)
    found = network.violations + _shortfalls(fleet)
    violations = [violation for violation in found if violation.step < steps]
    status = LIMITS_RELAXED if violations else CLEARED
    if not (solution.converged and network.solved[:steps].all()):
        status = NOT_CONVERGED

    def money(price_per_mwh: Floats | float, power_kw: Floats) -> float:
        return float((price_per_mwh * power_kw)[:steps].sum()) * hours / KW_PER_MW

    device_kw = solution.device_kw[:, :steps]
    unchanged_kw = fleet.unchanged_kw()[:, :steps]
    return Clearing(
        status=status,
        device_kw=device_kw,
        prosumer_kvar=fleet.reactive_kvar()[:, :steps],
        prices=Prices(*(part[:steps] for part in prices)),
        import_kw=network.import_kw[:steps],
        loss_kw=network.loss_kw[:steps],
        relaxation_gap_kw=network.relaxation_gap_kw,
        socp_exact=network.socp_exact[:steps],
        purchase_cost=money(day.price_per_mwh, network.import_kw),
        fee_cost=money(settings.import_fee_per_mwh, np.maximum(network.import_kw, 0)),
        loss_cost=money(settings.loss_cost_per_mwh, network.loss_kw),
        device_cost=float(day.devices.operating_cost(device_kw, unchanged_kw, hours).sum()),
        binary_gap=solution.binary_gap,
        gap=gap,
        rounds=solution.rounds,
        binding=network.binding,
        violations=violations,
        notes=solution.notes + _notes(day, settings, solution, network),
        clearing_seconds=seconds,
    )


def _prices(day: Day, solution: Solution, at_schedule: Prices) -> Prices:
    if solution.ignores_network:
        energy = at_schedule.energy
        return Prices(energy, energy, *[np.zeros_like(energy)] * 4)
    if solution.dlmp_per_mwh is not None:
        return at_schedule._replace(dlmp=solution.dlmp_per_mwh[:, day.feeder.bus_node])
    return at_schedule


def _shortfalls(fleet: Fleet) -> list[Violation]:
    found = []
    for store, step in np.argwhere(fleet.shortfall_kwh > 1e-9).tolist():
        name = fleet.devices.label(fleet.stores.rows[store])
        short_kwh = float(fleet.shortfall_kwh[store, step])
        had_kwh = float(fleet.stores.trip_kwh[store, step])
        found.append(
            Violation(step, "ev_shortfall", name, had_kwh + short_kwh, had_kwh, short_kwh, "kWh")
        )
    return found


def _notes(day: Day, settings: Settings, solution: Solution, network: Assessment) -> list[str]:
    steps, notes = day.horizon.committed, []

    def times(where: np.ndarray) -> str:
        minutes = day.horizon.clock_minute[np.flatnonzero(where)].tolist()
        shown = ", ".join(f"{minute // 60 % 24:02}:{minute % 60:02}" for minute in minutes[:6])
        return shown + (f" and {len(minutes) - 6} more steps" if len(minutes) > 6 else "")

    if not network.solved.all():
        when = f"at {times(~network.solved[:steps])}"
        if network.solved[:steps].all():
            when = "in the look-ahead"
        notes.append(
            f"The feeder has no AC power flow {when}: its voltage collapses. "
            "Check the loads' unit, or lower feeder.load_scale."
        )
    elif not solution.converged and solution.rounds:
        last = solution.rounds[-1]
        notes.append(
            f"No convergence in {len(solution.rounds)} rounds: powers still differ by "
            f"{last.primal_residual_kw:.3g} kW and prices by "
            f"{last.dual_residual_per_mwh:.3g} per MWh."
        )
    if solution.soft_limits:
        in_day = not network.violations or network.violations[0].step < steps
        notes.append(
            f"Limits are soft at {settings.limit_penalty_per_mwh:g} per MWh of excess, since "
            f"{'the day' if in_day else 'the look-ahead'} cannot keep them."
        )
    inexact = ~network.socp_exact[:steps] & network.solved[:steps]
    if inexact.any() and not solution.ignores_network:
        notes.append(
            f"The SOCP is inexact at {times(inexact)}. Losses and prices there come from the exact "
            "AC equations, and the optimality gap is local."
        )
    unaudited = np.isnan(network.relaxation_gap_kw) & network.solved[:steps]
    if unaudited.any():
        notes.append(f"The SOCP audit found no solution at {times(unaudited)}.")
    return notes
