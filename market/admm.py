"""A day by the two-loop ADMM: the relaxation, then the limits' feasibility, then the binaries."""

from market.agents.roles import Agents
from market.day import Settings
from market.messages import Verdict
from market.outcome import Round, Solution
from market.two_loop import run_loops

_HARD_CAP_PER_MWH = 1e6  # a limit that is still broken at this price cannot be kept
_OPEN_PASSES = 3  # in which stores fix only the steps where they overlap


class _NotConvergedError(Exception):
    pass


class Admm:
    def __init__(self, agents: Agents, settings: Settings) -> None:
        self._agents, self._settings = agents, settings
        self._rounds: list[Round] = []
        self._notes: list[str] = []
        self._cap_per_mwh = settings.limit_penalty_per_mwh
        self.relaxed_kw = None

    def solve(self) -> Solution:
        soft, converged = False, True
        try:
            verdict = self._keep_limits(self._run("relaxation"))
            if not self._agents.lmo.binaries_hold:
                self.relaxed_kw = self._agents.prosumers.schedule_kw()
                verdict = self._fix_binaries()
            soft = not verdict.limits_hold
        except _NotConvergedError:
            converged = False
        return Solution(
            device_kw=self._agents.prosumers.schedule_kw(),
            energy_price_per_mwh=self._agents.lmo.schedule().multiplier_per_mwh,
            limit_price_per_mwh=self._agents.dso.limit_prices(),
            converged=converged,
            soft_limits=soft,
            rounds=self._rounds,
            notes=self._notes,
        )

    def _run(self, stage: str) -> Verdict:
        limit = self._settings.max_rounds
        verdict = run_loops(self._agents, self._cap_per_mwh, stage, self._rounds, limit)
        if verdict is None:
            raise _NotConvergedError
        return verdict

    def _keep_limits(self, verdict: Verdict) -> Verdict:
        """Let a limit stay broken at the penalty only if no price can keep it."""
        if verdict.limits_hold or self._cannot_keep_limits(verdict):
            return verdict
        penalty = self._cap_per_mwh
        self._cap_per_mwh = max(_HARD_CAP_PER_MWH, 10 * penalty)
        verdict = self._run("feasibility")
        if verdict.limits_hold:
            return verdict
        self._cap_per_mwh = penalty
        return self._run("feasibility")

    def _cannot_keep_limits(self, verdict: Verdict) -> bool:
        """Farkas' test: the excess is worth more than all that the devices could take off it."""
        quote = self._agents.lmo.quote(verdict.limit_price_per_mwh, with_costs=False)
        return verdict.excess_value > float(self._agents.prosumers.gain(quote).gain.sum())

    def _fix_binaries(self) -> Verdict:
        prosumers, lmo = self._agents.prosumers, self._agents.lmo
        for done in range(_OPEN_PASSES + 1):
            prosumers.decide(lmo.ask_to_decide(afresh=False, final=done == _OPEN_PASSES))
            verdict = self._run("binaries")
            if lmo.binaries_hold:
                break
        return verdict
