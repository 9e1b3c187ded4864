"""What a day's results say in words: every failure, relaxation and fallback."""

import numpy as np

from market.day import Day, Settings
from market.model.outcome import Solution
from market.network.assessment import Assessment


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
    if inexact.any() and not solution.ignores_network:
        notes.append(
            f"The SOCP is inexact at {times(inexact)}. Losses and prices there come from the exact "
            "AC equations, and the optimality gap is local."
        )
    unaudited = np.isnan(network.relaxation_gap_kw) & network.solved[:steps]
    if unaudited.any():
        notes.append(f"The SOCP audit found no solution at {times(unaudited)}.")
    return notes
