"""What the DSO publishes about a final schedule: prices in their parts, limits and evidence."""

import time
from dataclasses import dataclass

import numpy as np

from market.arrays import Bools, Floats
from market.day import Settings
from market.model.outcome import Binding, Prices, Violation
from market.network.interface import RATING, Flow, Network
from market.network.limits import find_binding, find_violations


@dataclass(frozen=True, eq=False)
class Assessment:
    """Over the whole horizon, but for the audit and the binding limits."""

    prices: Prices  # (step, point)
    loss_kw: Floats
    import_kw: Floats
    solved: Bools
    has_socp: bool  # without one no step is `socp_exact`, and the relaxation gap is NaN
    socp_exact: Bools
    audited: Bools
    relaxation_gap_kw: Floats
    audit_seconds: float  # spent on the SOCP
    gain: float
    dearest_limit_per_mwh: Floats  # per step: the highest price of any limit
    binding: list[Binding]
    violations: list[Violation]  # of the true limits, whatever their margins


def assess(
    network: Network,
    flow: Flow,
    *,
    energy_price: Floats,
    limit_price: Floats,
    margin_mw: Floats,
    soft: bool,
    step_hours: float,
    committed: int,
    settings: Settings,
) -> Assessment:
    limits, loss_cost, free = network.limits, settings.loss_cost_per_mwh, 0 * energy_price
    of_ratings = limit_price * (limits.kind == RATING)
    whole = network.marginals(flow, energy_price, loss_cost, limit_price)
    energy = np.repeat(energy_price[:, None], network.feeder.point_count, axis=1)
    prices = Prices(
        dlmp=energy + whole.active,
        energy=energy,
        loss=network.marginals(flow, energy_price, loss_cost, 0 * limit_price).active,
        congestion=network.marginals(flow, free, 0.0, of_ratings).active,
        voltage=network.marginals(flow, free, 0.0, limit_price - of_ratings).active,
        reactive=whole.reactive,
    )

    # At these prices the schedule minimises the DSO's Lagrangian, so by weak duality no other flow
    # gains more than the residual of complementary slackness.
    excess_mw = np.where(limits.exists, flow.excess_mw + margin_mw, 0)
    slackness = np.abs(limit_price * excess_mw)
    if soft:
        unpriced = np.maximum(settings.limit_penalty_per_mwh - limit_price, 0)
        slackness = np.where(excess_mw > 0, unpriced * excess_mw, slackness)

    started = time.perf_counter()
    audit = network.audit(flow, energy_price + loss_cost, limit_price, committed, settings)
    return Assessment(
        prices=prices,
        loss_kw=flow.loss_kw,
        import_kw=flow.import_kw,
        solved=flow.converged,
        has_socp=audit is not None,
        socp_exact=audit.socp_exact if audit else np.zeros(len(energy), bool),
        audited=audit.audited if audit else np.zeros(committed, bool),
        relaxation_gap_kw=audit.gap_kw if audit else np.full(committed, np.nan),
        audit_seconds=time.perf_counter() - started,
        gain=float(slackness.sum()) * step_hours,
        dearest_limit_per_mwh=limit_price.max(axis=1, initial=0),
        binding=find_binding(network, limit_price[:committed]),
        violations=find_violations(network, flow),
    )
