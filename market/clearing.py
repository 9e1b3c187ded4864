"""Clear one day by any method, and publish it with its evidence."""

import importlib
import time
from dataclasses import replace

import numpy as np

from market.agents.roles import Agents, Host, ThisProcess, start_agents
from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.methods.admm import Admm
from market.methods.alone import regrets
from market.methods.independent import at_retail
from market.network.assessment import Assessment
from market.notes import day_notes
from market.operation.margin import keep_margins
from market.outcome import (
    CLEARED,
    LIMITS_RELAXED,
    NOT_CONVERGED,
    Clearing,
    Gap,
    Prices,
    Solution,
    WholeHorizon,
)
from market.terms import terms_of
from market.warm_up import warm_up


def clear(day: Day, settings: Settings, host: Host | None = None) -> Clearing:
    warm_up(day)
    home: Host = host or ThisProcess()
    notes: list[str] = []
    clearing = home.attempt(lambda: _clear(day, settings, home), notes)
    return replace(clearing, notes=notes + clearing.notes)


def _clear(day: Day, settings: Settings, host: Host) -> Clearing:
    method = importlib.import_module(f"market.methods.{settings.method}")
    started = time.perf_counter()
    agents = start_agents(day, settings, host)
    if settings.method == "admm":
        solution = Admm(agents, settings, day.horizon.step_hours).solve()
        if settings.risk is not None:
            agents, solution = keep_margins(day, settings, host, agents, solution)
    else:
        solution = method.solve(day, settings)
        day = replace(day, envelope_kw=solution.envelope_kw)
    agents.lmo.adopt(agents.prosumers.adopt(solution.plan), solution.energy_price_per_mwh)
    limits = (solution.limit_price_per_mwh, solution.soft_limits)
    network = agents.dso.assess(agents.lmo.schedule(), *limits, day.horizon.committed)
    seconds = time.perf_counter() - started - network.audit_seconds
    return _publish(day, settings, host, agents, solution, network, seconds)


def _publish(
    day: Day,
    settings: Settings,
    host: Host,
    agents: Agents,
    solution: Solution,
    network: Assessment,
    seconds: float,
) -> Clearing:
    steps, hours, plan = day.horizon.committed, day.horizon.step_hours, solution.plan
    prices = _prices(day, solution, network.prices)
    gap = Gap(
        prosumers=_prosumer_gaps(day, settings, host, agents, solution, prices),
        lmo=agents.lmo.gain(network.import_kw),
        dso=np.nan if solution.ignores_network else network.gain,
        is_local=not network.socp_exact.all(),
    )
    margin_mw = np.zeros(0) if solution.margin_mw is None else solution.margin_mw
    last_prices = (prices.dlmp, prices.reactive, network.dearest_limit_per_mwh)
    whole = WholeHorizon(plan.device_kw, plan.traded_kvar, *last_prices, margin_mw)
    prices = Prices(*(part[:steps] for part in prices))
    terms, on_terms = terms_of(day, settings, host, solution, network, prices)

    fleet = day.fleet()
    own = fleet.shortfalls() + fleet.connections.violations(day.devices, plan.device_kw)
    violations = [violation for violation in network.violations + own if violation.step < steps]
    status = LIMITS_RELAXED if violations else CLEARED
    if not (solution.converged and network.solved[:steps].all()):
        status = NOT_CONVERGED

    def money(price_per_mwh: Floats | float, power_kw: Floats) -> float:
        return float((price_per_mwh * power_kw)[:steps].sum()) * hours / KW_PER_MW

    device_costs = fleet.cost(plan.device_kw, plan.traded_kvar[fleet.inverters.rows])
    return Clearing(
        status=status,
        device_kw=plan.device_kw[:, :steps],
        traded_kvar=plan.traded_kvar[:, :steps],
        prices=prices,
        terms=terms,
        import_kw=network.import_kw[:steps],
        loss_kw=network.loss_kw[:steps],
        relaxation_gap_kw=network.relaxation_gap_kw,
        socp_exact=network.socp_exact[:steps],
        audited=network.audited,
        purchase_cost=money(day.price_per_mwh, network.import_kw),
        fee_cost=money(settings.import_fee_per_mwh, np.maximum(network.import_kw, 0)),
        loss_cost=money(settings.loss_cost_per_mwh, network.loss_kw),
        device_costs=device_costs[:, :steps].sum(axis=1),
        binary_gap=solution.binary_gap,
        gap=gap,
        rounds=solution.rounds,
        binding=network.binding,
        violations=violations,
        notes=solution.notes + day_notes(day, settings, solution, network) + on_terms,
        clearing_seconds=seconds,
        envelope_kw=np.zeros(0) if day.envelope_kw is None else day.envelope_kw[:, :, :steps],
        margin_cost=solution.margin_cost,
        whole=whole,
    )


def _prosumer_gaps(
    day: Day, settings: Settings, host: Host, agents: Agents, solution: Solution, prices: Prices
) -> Floats:
    if solution.prosumer_gaps is not None:
        return solution.prosumer_gaps
    if settings.method == "admm":
        return agents.prosumers.gain(agents.lmo.publish(prices.dlmp, prices.reactive)).gain
    answered = at_retail(day) if solution.ignores_network else day
    dlmp = prices.dlmp + (answered.price_per_mwh - day.price_per_mwh)[:, None]
    return regrets(answered, settings, host, solution.plan, dlmp, prices.reactive)


def _prices(day: Day, solution: Solution, at_schedule: Prices) -> Prices:
    if solution.ignores_network:
        energy = at_schedule.energy
        return Prices(energy, energy, *[np.zeros_like(energy)] * 4)
    if solution.dlmp_per_mwh is not None:
        return at_schedule._replace(dlmp=solution.dlmp_per_mwh[:, day.feeder.bus_node])
    return at_schedule
