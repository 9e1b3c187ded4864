"""Clear one day by any method, and publish it with its evidence."""

import time
from dataclasses import replace

import numpy as np

from market.admm.roles import Agents, Host, ThisProcess
from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.methods.registry import method_of
from market.methods.with_controls import clear_with_controls
from market.model.controls import NO_ACTION
from market.model.outcome import (
    CLEARED,
    LIMITS_RELAXED,
    NOT_CONVERGED,
    Clearing,
    Gap,
    Prices,
    Solution,
    WholeHorizon,
)
from market.network.assessment import Assessment
from market.notes import day_notes, gap_notes
from market.settlement.sharing import as_pool
from market.settlement.terms import terms_of
from market.warm_up import warm_up


def clear(day: Day, settings: Settings, host: Host | None = None) -> Clearing:
    day, settings = as_pool(day, settings, method_of(settings))
    warm_up(day)
    home: Host = host or ThisProcess()
    notes: list[str] = []
    clearing = home.attempt(lambda: _clear(day, settings, home), notes)
    return replace(clearing, notes=notes + clearing.notes)


def _clear(day: Day, settings: Settings, host: Host) -> Clearing:
    started = time.perf_counter()
    if day.has_controls:
        day, agents, solution = clear_with_controls(day, method_of(settings), settings, host)
    else:
        agents, solution = method_of(settings).clear(day, settings, host)
    if solution.envelope_kw is not None:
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
    if (gaps := solution.prosumer_gaps) is None:
        gaps = method_of(settings).prosumer_gaps(day, settings, host, agents, solution, prices)
    gap = Gap(
        prosumers=gaps,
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

    kvar = plan.traded_kvar + (day.action.kvar if day.action else 0)
    device_costs = fleet.cost(plan.device_kw, kvar[fleet.inverters.rows])
    turnover = float(np.abs(day.price_per_mwh * network.import_kw).sum()) * hours / KW_PER_MW
    notes = solution.notes + day_notes(day, settings, solution, network)
    notes += gap_notes(solution, gap, turnover)
    return Clearing(
        status=status,
        device_kw=plan.device_kw[:, :steps],
        traded_kvar=kvar[:, :steps],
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
        notes=notes + on_terms,
        clearing_seconds=seconds,
        envelope_kw=np.zeros(0) if day.envelope_kw is None else day.envelope_kw[:, :, :steps],
        margin_cost=solution.margin_cost,
        whole=whole,
        action=day.action or NO_ACTION,
        traffic=solution.traffic,
        has_soft_limits=solution.soft_limits,
    )


def _prices(day: Day, solution: Solution, at_schedule: Prices) -> Prices:
    if solution.ignores_network:
        energy = at_schedule.energy
        return Prices(energy, energy, *[np.zeros_like(energy)] * 4)
    if solution.dlmp_per_mwh is not None:
        return _split_like(at_schedule, solution.dlmp_per_mwh[:, day.feeder.bus_node])
    return at_schedule


def _split_like(prices: Prices, dlmp: Floats) -> Prices:
    """A method's own duals. What they differ by is shared among the network's parts by size."""
    parts = np.array([prices.loss, prices.congestion, prices.voltage])
    weights = np.abs(parts)
    weights[0] += weights.sum(axis=0) == 0
    loss, congestion, voltage = parts + (dlmp - prices.dlmp) * weights / weights.sum(axis=0)
    return prices._replace(dlmp=dlmp, loss=loss, congestion=congestion, voltage=voltage)
