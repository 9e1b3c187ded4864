"""The two loops: LMO and prosumers outside, LMO and DSO inside.

This is the paper's Algorithm 1. Numbers in brackets are the equations of docs/model.md.

Where messages may be late or lost, an `Exchange` stands in for the prosumers. Its bids are the last
that came in, and it confirms the prices once all who still answer have acknowledged them.
"""

from market.admm.messages import Request, Verdict
from market.admm.options import OPTIONS
from market.admm.progress import report
from market.admm.roles import Agents
from market.model.outcome import Round


def run_loops(
    agents: Agents, limit_cap_per_mwh: float, stage: str, rounds: list[Round], max_rounds: int
) -> Verdict | None:
    """Iterate from the agents' present point, adding to `rounds`. None if it did not converge."""
    prosumers, lmo, dso = agents.prosumers, agents.lmo, agents.dso
    tuning = lmo.begin(limit_cap_per_mwh)
    unsolved_rounds = 0
    while len(rounds) < max_rounds and unsolved_rounds < OPTIONS.patience_rounds:
        bids = prosumers.bid(tuning)  # Subproblem III: (3) to (7)

        request: Request | None = lmo.collect(bids)
        while request is not None:
            reply = dso.dispatch(request)  # Subproblem II: (8)
            request = lmo.settle(reply)  # Subproblem I: (10)

        tuning = lmo.review(prosumers.learn(lmo.signal()))  # (11), then (12)
        rounds.append(Round(stage, lmo.inner_rounds, lmo.primal_kw, lmo.dual_per_mwh))
        report(rounds)
        if lmo.balanced:
            verdict = dso.verify(lmo.schedule())
            if lmo.accepts(verdict) and (waited := prosumers.confirm()) is not None:
                rounds += [rounds[-1]._replace(inner_rounds=0)] * waited
                return verdict
        unsolved_rounds = unsolved_rounds + 1 if lmo.diverges or not reply.solved.all() else 0
    return None
