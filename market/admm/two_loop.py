"""The two loops: LMO and prosumers outside, LMO and DSO inside."""

from market.admm.messages import Request, Verdict
from market.admm.roles import Agents
from market.model.outcome import Round

_PATIENCE_ROUNDS = 30  # in a row, in which the feeder seems unable to carry the load


def run_loops(
    agents: Agents, limit_cap_per_mwh: float, stage: str, rounds: list[Round], max_rounds: int
) -> Verdict | None:
    """Iterate from the agents' present point, adding to `rounds`. None if it did not converge."""
    prosumers, lmo, dso = agents.prosumers, agents.lmo, agents.dso
    tuning = lmo.begin(limit_cap_per_mwh)
    unsolved_rounds = 0
    while len(rounds) < max_rounds and unsolved_rounds < _PATIENCE_ROUNDS:
        bids = prosumers.bid(tuning)

        request: Request | None = lmo.collect(bids)
        while request is not None:
            reply = dso.dispatch(request)
            request = lmo.settle(reply)

        tuning = lmo.review(prosumers.learn(lmo.signal()))
        rounds.append(Round(stage, lmo.inner_rounds, lmo.primal_kw, lmo.dual_per_mwh))
        if lmo.balanced:
            verdict = dso.verify(lmo.schedule())
            if lmo.accepts(verdict):
                return verdict
        unsolved_rounds = unsolved_rounds + 1 if lmo.diverges or not reply.solved.all() else 0
    return None
