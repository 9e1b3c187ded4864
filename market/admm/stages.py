"""A day by the two-loop ADMM: the relaxation, then the limits' feasibility, then the binaries."""

from typing import NamedTuple

import numpy as np

from market.admm.messages import Verdict
from market.admm.options import OPTIONS
from market.admm.roles import Agents
from market.admm.two_loop import run_loops
from market.arrays import KW_PER_MW, Floats
from market.day import Day, Settings
from market.model.outcome import Plan, Round, Solution
from market.network.choice import network_of


class Start(NamedTuple):
    """An earlier answer to nearly the same problem. Prices are (step, point)."""

    plan: Plan
    dlmp: Floats
    reactive_per_mvarh: Floats


def start_from(day: Day, settings: Settings, near: Solution | None) -> Start | None:
    """The schedule of nearly the same day, and its prices on this day's feeder."""
    if near is None or near.limit_price_per_mwh is None:
        return None
    network, energy = network_of(day.feeder), near.energy_price_per_mwh
    flow = network.flow(*day.demand(day.fleet(), near.plan))
    if not flow.converged.all():
        return None
    limit_price = near.limit_price_per_mwh.reshape(flow.excess_mw.shape)
    limit_price = np.minimum(limit_price, settings.limit_penalty_per_mwh)
    active, reactive = network.marginals(flow, energy, settings.loss_cost_per_mwh, limit_price)
    return Start(near.plan, energy[:, None] + active, reactive)


class _NotConvergedError(Exception):
    pass


class Admm:
    def __init__(self, agents: Agents, settings: Settings, step_hours: float) -> None:
        self._agents, self._settings, self._step_hours = agents, settings, step_hours
        self._rounds: list[Round] = []
        self._notes: list[str] = []
        self._cap_per_mwh = settings.limit_penalty_per_mwh

    def sketch(self, start: Start | None) -> Solution:
        """The relaxation alone, roughly. It counts as converged unless its prices run away."""
        self._open(start)
        self._agents.lmo.tolerance_scale = OPTIONS.sketch_tolerance_scale
        most = min(OPTIONS.sketch_rounds, self._settings.max_rounds)
        verdict = run_loops(self._agents, self._cap_per_mwh, "sketch", self._rounds, most)
        soft = verdict is not None and not verdict.limits_hold
        return self._solution(not self._agents.lmo.diverges, soft)

    def solve(self, start: Start | None = None) -> Solution:
        prosumers, lmo = self._agents.prosumers, self._agents.lmo
        soft, converged, binary_gap = False, True, 0.0
        self._open(start)
        try:
            verdict = self._keep_limits(self._run("relaxation"))
            if not lmo.binaries_hold:
                relaxed_cost = self._market_cost(verdict)
                verdict = self._settle_binaries(verdict)
                saved = float(prosumers.saving_since_relaxation().gain.sum())
                binary_gap = max(self._market_cost(verdict) - saved - relaxed_cost, 0.0)
            soft = not verdict.limits_hold
            if off_per_mwh := lmo.uncertainty_per_mwh:
                self._notes.append(
                    "The rounds were slow, so they stopped at wider tolerances. The prices are "
                    f"uncertain: devices answer prices up to {off_per_mwh:.2g} per MWh away."
                )
        except _NotConvergedError:
            converged = False
        return self._solution(converged, soft, binary_gap)

    def _open(self, start: Start | None) -> None:
        prosumers, lmo = self._agents.prosumers, self._agents.lmo
        if start is not None:
            prosumers.adopt(start.plan)
            lmo.open_at(start.dlmp, start.reactive_per_mvarh)
        prosumers.open(lmo.opening())

    def _solution(self, converged: bool, soft: bool, binary_gap: float = 0.0) -> Solution:
        return Solution(
            plan=self._agents.prosumers.plan(),
            energy_price_per_mwh=self._agents.lmo.schedule().multiplier_per_mwh,
            limit_price_per_mwh=self._agents.dso.limit_prices(),
            converged=converged,
            soft_limits=soft,
            binary_gap=binary_gap,
            rounds=self._rounds,
            notes=self._notes,
        )

    def _run(self, stage: str) -> Verdict:
        limit = self._settings.max_rounds
        is_hard = self._cap_per_mwh != self._settings.limit_penalty_per_mwh
        self._agents.lmo.is_testing_limits = is_hard
        if is_hard:
            limit = min(len(self._rounds) + OPTIONS.hard_cap_rounds, limit)
        verdict = run_loops(self._agents, self._cap_per_mwh, stage, self._rounds, limit)
        if is_hard and (verdict is None or not verdict.limits_hold):
            if verdict is None and not self._agents.lmo.diverges:
                self._notes.append(
                    "The rounds did not show whether a price above the penalty keeps the limits."
                )
            return self._under_penalty()
        if verdict is None:
            raise _NotConvergedError
        return verdict

    def _keep_limits(self, verdict: Verdict) -> Verdict:
        """Let a limit stay broken at the penalty only if no price can keep it."""
        if verdict.limits_hold or self._cannot_keep_limits(verdict):
            return verdict
        self._at_penalty = self._agents.lmo.opening()
        self._cap_per_mwh = max(OPTIONS.hard_cap_per_mwh, 10 * self._cap_per_mwh)
        return self._run("feasibility")

    def _under_penalty(self) -> Verdict:
        """From the prices that the penalty gave. Bids made near the hard cap would run wild."""
        self._cap_per_mwh = self._settings.limit_penalty_per_mwh
        self._agents.lmo.reopen(self._at_penalty)
        self._agents.prosumers.open(self._at_penalty)
        return self._run("feasibility")

    def _cannot_keep_limits(self, verdict: Verdict) -> bool:
        """Farkas' test: the excess is worth more than all that the devices could take off it."""
        quote = self._agents.lmo.quote(verdict.limit_price_per_mwh, with_costs=False)
        return verdict.excess_value > float(self._agents.prosumers.gain(quote).gain.sum())

    def _settle_binaries(self, relaxed: Verdict) -> Verdict:
        price = relaxed.network_price_per_mwh
        if not relaxed.limits_hold:
            # Under the penalty each pass is slow, and only moves the overlaps to other steps.
            return self._fix_binaries(price, open_passes=1)
        verdict = self._fix_binaries(price)
        for tried in range(1, OPTIONS.fresh_choices + 1):
            if not verdict.limits_hold:
                # The mean remembers where earlier choices failed.
                price = price + (verdict.network_price_per_mwh - price) / (tried + 1)
                verdict = self._fix_binaries(price)
        verdict = self._keep_limits(verdict)
        if not self._agents.lmo.binaries_hold:
            verdict = self._fix_binaries(verdict.network_price_per_mwh, afresh=False)
        if not verdict.limits_hold:
            self._notes.append(
                "The relaxation keeps the limits, but no choice of binaries that was tried does."
            )
        return verdict

    def _fix_binaries(
        self, price: Floats, afresh: bool = True, open_passes: int = OPTIONS.open_passes
    ) -> Verdict:
        prosumers, lmo = self._agents.prosumers, self._agents.lmo
        for done in range(open_passes + 1):
            prosumers.decide(lmo.ask_to_decide(price, afresh and done == 0, done == open_passes))
            verdict = self._run("binaries")
            if lmo.binaries_hold:
                break
            price = verdict.network_price_per_mwh
        return verdict

    def _market_cost(self, verdict: Verdict) -> float:
        """The horizon's cost but for the devices', with any excess at its price."""
        loss_mwh = float(verdict.loss_kw.sum()) * self._step_hours / KW_PER_MW
        purchase = self._agents.lmo.purchase_cost(verdict.loss_kw)
        return purchase + self._settings.loss_cost_per_mwh * loss_mwh + verdict.excess_value
