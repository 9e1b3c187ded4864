"""What a day's results say in words: every failure, relaxation and fallback."""

import numpy as np

from market.arrays import Bools
from market.day import Day, Settings
from market.model.outcome import Gap, Solution
from market.network.assessment import Assessment

_LARGE_GAP, _LEAST_GAP = 0.002, 0.01  # as a share of the turnover, and in money


def day_notes(day: Day, settings: Settings, solution: Solution, network: Assessment) -> list[str]:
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
    if not network.has_socp:
        if settings.dso == "socp":
            notes.append('This feeder has no SOCP, so dso = "socp" had no effect.')
        return notes
    inexact = ~network.socp_exact[:steps] & network.solved[:steps]
    if inexact.any():
        notes.append(
            f"The SOCP is inexact at {times(inexact)}: it would invent losses in those "
            f"{inexact.sum()} of {steps} steps. {_from_ac(day, solution, network, inexact)}"
        )
    unaudited = np.isnan(network.relaxation_gap_kw) & network.solved[:steps]
    if unaudited.any():
        notes.append(f"The SOCP audit found no solution at {times(unaudited)}.")
    return notes


def gap_notes(solution: Solution, gap: Gap, turnover: float) -> list[str]:
    """`turnover` is what the horizon's exchange is worth, whichever way it flows."""
    is_large = gap.total > max(_LARGE_GAP * turnover, _LEAST_GAP)
    if not (is_large and solution.converged and solution.binary_gap > 0):
        return []
    return [
        f"The optimality gap is {gap.total:,.2f}, since it is measured against devices without "
        f"yes-or-no choices. Fixing those choices cost {solution.binary_gap:,.2f}, and no other "
        "choice can save more than that."
    ]


def _from_ac(day: Day, solution: Solution, network: Assessment, steps: Bools) -> str:
    if solution.ignores_network:
        return "Losses there come from the exact AC equations."
    own, at = solution.dlmp_per_mwh, np.flatnonzero(steps)
    ac_dlmp = network.prices.dlmp[at]
    is_ac = own is None or np.allclose(own[at][:, day.feeder.bus_node], ac_dlmp, 0.01, 1)
    what = "Losses and prices" if is_ac else "Losses, but not the prices,"
    return f"{what} there come from the exact AC equations, and the optimality gap is local."
