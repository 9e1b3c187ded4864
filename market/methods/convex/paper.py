"""Method `paper`: Algorithm 1 with its own steps and stopping rule, and only its misprints mended.

The LMO's balance holds its own copies of the powers and the loss, device costs are costs, the bus
balance includes each line's loss, and the published price is the DSO's dual less the multiplier.
All terms are per hour, so the multipliers are prices per MWh.
"""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.methods.convex.day_program import node_demand
from market.methods.convex.paper_agents import PaperDso, PaperProsumers
from market.model.outcome import Round, Solution
from market.solvers.cvx import Solvers

_MOST_ROUNDS = 200  # of either loop: each round is a run of a general solver


class _Signal(NamedTuple):
    """The LMO's copy of a power, and the multiplier that ties the copy to it."""

    copy_mw: Floats
    multiplier: Floats


def solve(day: Day, settings: Settings) -> Solution:
    fleet, solvers = day.fleet().admissible(), Solvers.of(settings.solver)
    prosumers, dso = PaperProsumers(fleet, settings, solvers), PaperDso(day, settings)
    rho, rho_loss = settings.paper_prosumer_penalty, settings.paper_loss_penalty
    most_rounds = min(settings.max_rounds, _MOST_ROUNDS)
    home = day.feeder.bus_node[day.devices.prosumer_bus]

    # The paper leaves the start open: here, no prices and every device at rest.
    net_mw = prosumers.net_mw(fleet.rest_kw())
    power = _Signal(net_mw, np.zeros(net_mw.shape))
    loss = _Signal(np.zeros(len(day.horizon)), np.zeros(len(day.horizon)))
    network_price, reactive_price = np.zeros((2, len(day.horizon), dso.node_count))
    rounds: list[Round] = []
    stopped = False

    while not stopped and len(rounds) < most_rounds:
        prices = (network_price[:, home].T - power.multiplier, reactive_price[:, home].T)
        plan = prosumers.answer(*prices, power.copy_mw)
        last_mw, net_mw = net_mw, prosumers.net_mw(plan.device_kw)
        p_mw, q_mvar = node_demand(day, plan)

        inner_rounds, inner_stopped = 0, False
        while not inner_stopped and inner_rounds < most_rounds:
            grid = dso.answer(p_mw, q_mvar, loss.copy_mw, loss.multiplier, len(rounds) + 1)
            import_mw = p_mw.sum(axis=1) + grid.loss_mw
            price = _lmo_price(day, settings, import_mw, power.multiplier, loss.multiplier)
            loss, moved = _lmo_step(grid.loss_mw, loss.multiplier, price, rho_loss)
            inner_rounds, inner_stopped = inner_rounds + 1, moved <= settings.paper_inner_tolerance

        network_price, reactive_price = grid.price_per_mwh, grid.price_per_mvarh
        power, moved = _lmo_step(net_mw, power.multiplier, price, rho)
        stopped = inner_stopped and moved <= settings.paper_outer_tolerance
        rounds.append(Round("relaxation", inner_rounds, moved / rho * KW_PER_MW, moved))

    dlmp = price[:, None] + network_price
    solution = Solution(plan, price, grid.limit_price_per_mwh, dlmp, converged=stopped)
    solution.rounds = rounds
    solution.notes = [_ending(stopped, len(rounds), net_mw - last_mw), *solvers.notes]
    if grid.invented_mw.any():
        solution.notes.append(
            f"The paper's SOCP invents losses in {np.count_nonzero(grid.invented_mw)} of "
            f"{len(day.horizon)} planned steps, up to {grid.invented_mw.max() * KW_PER_MW:,.1f} "
            "kW. Its prices there rest on them, and the limits may not hold."
        )
    return solution


def _lmo_price(
    day: Day, settings: Settings, import_mw: Floats, multiplier: Floats, loss_multiplier: Floats
) -> Floats:
    """Subproblem I: the marginal cost of the import that the LMO's copies add up to."""
    rho, rho_loss = settings.paper_prosumer_penalty, settings.paper_loss_penalty
    pull_mw = multiplier.sum(axis=0) / rho + loss_multiplier / rho_loss
    at_zero_import = (import_mw - pull_mw) / (len(multiplier) / rho + 1 / rho_loss)
    wholesale = day.price_per_mwh
    return np.clip(at_zero_import, wholesale, wholesale + settings.import_fee_per_mwh)


def _lmo_step(
    real_mw: Floats, multiplier: Floats, price: Floats, penalty: float
) -> tuple[_Signal, float]:
    """The LMO's copy from Subproblem I, the updated multiplier, and how far that moved."""
    copy_mw = real_mw - (price + multiplier) / penalty
    update = penalty * (copy_mw - real_mw)
    return _Signal(copy_mw, multiplier + update), float(np.abs(update).max(initial=0))


def _ending(stopped: bool, rounds: int, moved_mw: Floats) -> str:
    if not stopped:
        return (
            f"The paper's stopping rule did not hold within {rounds} rounds. A larger "
            "`paper_prosumer_penalty` moves its multipliers faster."
        )
    moved_kw = np.abs(moved_mw).max(initial=0) * KW_PER_MW
    return (
        f"The paper's stopping rule held in round {rounds}, in which a prosumer "
        f"moved by {moved_kw:,.1f} kW. The rule does not show that the schedule is optimal."
    )
