"""What the DSO publishes about a final schedule: prices in their parts, limits and evidence."""

from dataclasses import dataclass

import numpy as np

from market.arrays import KW_PER_MW, Bools, Floats
from market.day import Settings
from market.feeder import Feeder
from market.network.radial.flow import marginals, power_flow
from market.network.radial.grid import DOWN, UP, Grid
from market.network.radial.limits import find_binding, find_violations
from market.outcome import Binding, Prices, Violation


@dataclass(frozen=True, eq=False)
class Assessment:
    """Over the whole horizon, but for the audit and the binding limits."""

    prices: Prices
    loss_kw: Floats
    import_kw: Floats
    solved: Bools
    socp_exact: Bools
    relaxation_gap_kw: Floats
    gain: float
    binding: list[Binding]
    violations: list[Violation]


def assess(
    feeder: Feeder,
    grid: Grid,
    *,
    p_mw: Floats,
    q_mvar: Floats,
    energy_price: Floats,
    limit_price: Floats,
    soft: bool,
    step_hours: float,
    committed: int,
    settings: Settings,
) -> Assessment:
    from market.network.radial.socp import audit

    flow = power_flow(grid, p_mw, q_mvar)
    loss_price = energy_price + settings.loss_cost_per_mwh
    of_ratings = np.zeros_like(limit_price)
    of_ratings[..., [UP, DOWN]] = limit_price[..., [UP, DOWN]]

    def part(loss_price: Floats, limit_price: Floats) -> Floats:
        return marginals(grid, flow, loss_price, limit_price).active[:, feeder.bus_node]

    whole = marginals(grid, flow, loss_price, limit_price)
    energy = np.repeat(energy_price[:, None], len(feeder.bus_ids), axis=1)
    prices = Prices(
        dlmp=energy + whole.active[:, feeder.bus_node],
        energy=energy,
        loss=part(loss_price, 0 * limit_price),
        congestion=part(0 * loss_price, of_ratings),
        voltage=part(0 * loss_price, limit_price - of_ratings),
        reactive=whole.reactive[:, feeder.bus_node],
    )

    # At these prices the schedule minimises the DSO's Lagrangian, so by weak duality no other flow
    # gains more than the multipliers' misfit with the limits.
    excess_mw = np.where(grid.has_limit, flow.excess, 0)
    misfit = np.abs(limit_price * excess_mw)
    if soft:
        unpriced = np.maximum(settings.limit_penalty_per_mwh - limit_price, 0)
        misfit = np.where(excess_mw > 0, unpriced * excess_mw, misfit)

    day = slice(committed)
    audited = audit(
        grid, p_mw[day], q_mvar[day], loss_price[day], limit_price[day], settings.solver
    )
    impedance_pu = np.hypot(grid.r, grid.x)
    return Assessment(
        prices=prices,
        loss_kw=flow.loss_mw * KW_PER_MW,
        import_kw=flow.import_mw * KW_PER_MW,
        solved=flow.converged,
        # Where current has a negative price, the SOCP would raise it beyond what flows cause.
        socp_exact=np.all(whole.current >= -1e-6 * impedance_pu, axis=1),
        relaxation_gap_kw=audited.gap_mw * KW_PER_MW,
        gain=float(misfit.sum()) * step_hours,
        binding=find_binding(feeder, grid, limit_price[day]),
        violations=find_violations(feeder, grid, flow),
    )
