"""The market operator. It knows the wholesale price and who sits at which bus.

Numbers in brackets are the equations of docs/model.md.
"""

import numpy as np

from market.admm.balance import Balance
from market.admm.blocks import BY_SIZE, BY_SLOPE, CONSENSUS, WORST
from market.admm.messages import (
    Bids,
    Connections,
    Decide,
    Opening,
    Progress,
    Proposal,
    Quote,
    Registration,
    Reply,
    Request,
    Schedule,
    Signal,
    Tuning,
    Verdict,
)
from market.admm.options import OPTIONS
from market.admm.penalty import AdaptivePenalty
from market.admm.rows import sum_rows
from market.arrays import KW_PER_MW, Floats, Ints


class Lmo:
    def __init__(
        self,
        price_per_mwh: Floats,
        fee_per_mwh: float,
        prosumer_bus: Ints,
        step_hours: float,
        is_pool: bool = False,
    ) -> None:
        """For a community's pool, the fee is on the prosumers' own import, and not the feeder's."""
        self._balance, self._is_pool = Balance(price_per_mwh, fee_per_mwh), is_pool
        self._prosumer_bus = prosumer_bus
        self.tolerance_scale = 1.0  # widens the tolerances
        self._widening = 1.0  # further, in a stage that lasts
        self._limit_cap_per_mwh, self._penalised_rounds = 0.0, 0
        self.is_testing_limits = False  # then a price that stays near the cap has said enough
        self._step_hours, self._all_steps = step_hours, np.arange(len(price_per_mwh))
        mean_per_mwh = float(np.abs(price_per_mwh).mean())
        self._level_per_mwh = max(mean_per_mwh, fee_per_mwh / 2, OPTIONS.least_price_level_per_mwh)
        self._tolerance_per_mwh = min(
            OPTIONS.dual_tolerance * self._level_per_mwh, OPTIONS.dual_tolerance_per_mwh
        )
        self._accuracy_per_mwh = np.full(
            len(price_per_mwh), OPTIONS.inner_accuracy * self._level_per_mwh
        )

    def enrol(self, registration: Registration) -> Connections:
        is_reactive = registration.is_reactive
        buses = self._prosumer_bus[np.cumsum(~is_reactive) - 1]
        bus_rows, self._bus_index = np.unique(2 * buses + is_reactive, return_inverse=True)
        self._buses, self._is_active = bus_rows // 2, (bus_rows % 2 == 0)[:, None]
        self._has_reactive = bool(is_reactive.any())
        self._all_kw = float(registration.size_kw.sum()) + 0.01
        self._cells = max(int(registration.blocks.sum()), 1) * len(self._all_steps)
        self._tolerance_kw = OPTIONS.primal_tolerance * self._all_kw
        self._price = self._is_active * self._balance.multiplier_per_mwh
        self._penalty = self._new_penalty()
        return Connections(self._buses, ~self._is_active[:, 0])

    def open_at(self, dlmp: Floats, reactive_per_mvarh: Floats) -> None:
        """Begin at these (step, point) prices, and not at the wholesale price."""
        self._price = self._at_buses(dlmp, reactive_per_mvarh)

    def reopen(self, opening: Opening) -> None:
        """Go back to the prices of an earlier opening."""
        self._price[self._bus_index] = opening.price_per_mwh
        self._penalty = self._new_penalty()
        self._accuracy_per_mwh[:] = OPTIONS.inner_accuracy * self._level_per_mwh

    def opening(self) -> Opening:
        """High local prices raise the penalty, or the first bids would claim far too much."""
        local = np.abs(self._price - self._is_active * self._balance.multiplier_per_mwh)
        level_per_mwh = float(local.max(initial=self._level_per_mwh))
        return Opening(self._price[self._bus_index], OPTIONS.initial_penalty * level_per_mwh)

    def begin(self, limit_cap_per_mwh: float) -> Tuning:
        """Start the outer loop on a new problem, from the present point."""
        if limit_cap_per_mwh != self._limit_cap_per_mwh:
            self._limit_cap_per_mwh, self._penalised_rounds = limit_cap_per_mwh, 0
        return self._penalty.begin()

    def collect(self, bids: Bids) -> Request:
        """Add up the bids (6) at each bus, and start the inner loop on them."""
        self._keeps_binaries = bool(bids.keeps_binaries.all())
        self._bus_kw = self._by_bus(bids.net_kw)
        self._free_kw, self._bus_slope = self._by_bus(bids.free_kw), self._by_bus(bids.bid_slope)
        self._step_slope = self._bus_slope.sum(axis=0) + 1e-12
        if self._balance.has_fee:
            self._balance.begin(self._active_sum(self._bus_slope), self._accuracy_per_mwh / 10)
        self.inner_rounds = 0
        return self._request(self._all_steps)

    def settle(self, reply: Reply) -> Request | None:
        """Subproblem I: buy what the DSO's answer needs. Asks again until (10) stands still."""
        self.inner_rounds += 1
        self._reply, self._multiplier = reply, self._balance.multiplier_per_mwh
        solved, unsettled = bool(reply.solved.all()), None
        if solved and self._balance.has_fee:
            unsettled = self._balance.update(self._bought_kw(reply.carried_kw, reply.loss_kw))
        if unsettled is not None and self.inner_rounds < OPTIONS.most_inner_rounds:
            return self._request(np.flatnonzero(unsettled))
        self._is_settled = solved and unsettled is None
        price = self._is_active * self._multiplier + reply.network_price_per_mwh
        self._price = price if solved else np.where(reply.solved, price, self._price)
        return None

    def signal(self) -> Signal:
        """The prices at which the bids cleared."""
        return Signal(self._price[self._bus_index])

    def review(self, progress: Progress) -> Tuning:
        """Test the residuals (12), and set the terms of the next penalty update (5)."""
        sums = progress.residuals.sum(axis=0).tolist()
        residual = sums[BY_SLOPE] ** 0.5
        dual = self._measure(sums, progress.residuals.max(axis=0, initial=0).tolist())
        # The DSO also finds no flow if losses pay so well that its problem has no minimum.
        concavity = np.where(self._reply.solved, self._reply.concavity, 1.0)
        primal = self._reply.scaled_residual
        tuning = self._penalty.review(residual, dual, primal, self._step_slope, concavity)
        self._set_accuracy(residual)
        return tuning

    @property
    def binaries_hold(self) -> bool:
        return self._keeps_binaries

    @property
    def uncertainty_per_mwh(self) -> float:
        """The worst dual residual if the tolerances have had to widen, and else 0."""
        return self._worst_per_mwh if self._widening > 1 else 0.0

    @property
    def diverges(self) -> bool:
        """Prices rise without end when the feeder cannot carry what the prosumers must draw."""
        is_hopeless = self.is_testing_limits and self._is_penalised
        return is_hopeless or bool(self._dearest > OPTIONS.runaway_price_per_mwh)

    @property
    def _is_penalised(self) -> bool:
        return bool(self._dearest > OPTIONS.penalised_share * self._limit_cap_per_mwh)

    @property
    def _is_exhausted(self) -> bool:
        """Then a day that breaks some limits anyway need not keep the others to the last digit."""
        return self._is_penalised and self._widening >= OPTIONS.most_widening

    def schedule(self) -> Schedule:
        return Schedule(self._bus_kw, self._multiplier)

    def accepts(self, verdict: Verdict) -> bool:
        """Whether the prices at the prosumers' own schedule are those that the loop arrived at."""
        if not self.binaries_hold or (self._is_exhausted and not verdict.limits_hold):
            return bool(np.isfinite(verdict.loss_kw).all())
        drift = np.abs(verdict.network_price_per_mwh - self._reply.network_price_per_mwh)
        return verdict.agrees and bool(
            np.all(drift <= OPTIONS.verified_price_factor * self._price_tolerance)
        )

    def quote(self, price_per_mwh: Floats, with_costs: bool = True) -> Quote:
        """Pass prices per bus on to the prosumers there."""
        return Quote(price_per_mwh[self._bus_index], with_costs)

    def publish(self, dlmp: Floats, reactive_per_mvarh: Floats) -> Quote:
        """Pass on (step, point) prices."""
        return self.quote(self._at_buses(dlmp, reactive_per_mvarh))

    def ask_to_decide(self, network_price_per_mwh: Floats, afresh: bool, final: bool) -> Decide:
        price = (self._is_active * self._multiplier + network_price_per_mwh)[self._bus_index]
        return Decide(price, OPTIONS.decision_penalty * self._level_per_mwh, afresh, final)

    def adopt(self, proposal: Proposal, multiplier_per_mwh: Floats) -> None:
        """Take over a final schedule."""
        self._bus_kw, self._multiplier = self._by_bus(proposal.net_kw), multiplier_per_mwh

    def purchase_cost(self, loss_kw: Floats) -> float:
        """Wholesale purchase and fee for the present schedule, over the horizon."""
        import_kw = self._bought_kw(self._bus_kw, loss_kw)
        return float(self._balance.tariff(import_kw) @ import_kw) * self._step_hours / KW_PER_MW

    def gain(self, import_kw: Floats) -> float:
        """What it would gain by its best purchase at the final multiplier."""
        import_kw = self._active_sum(self._bus_kw) if self._is_pool else import_kw
        regret = np.abs((self._balance.tariff(import_kw) - self._multiplier) * import_kw)
        return float(regret.sum()) * self._step_hours / KW_PER_MW

    def _bought_kw(self, bus_kw: Floats, loss_kw: Floats) -> Floats:
        own_kw = self._active_sum(bus_kw)
        return own_kw if self._is_pool else own_kw + self._reply.passive_kw + loss_kw

    def _measure(self, sums: list[float], largest: list[float]) -> float:
        """The primal and dual residuals (12), and whether each is within its tolerance.

        Returns the dual one, as a share of its tolerance.
        """
        reply, asked_kw, off_kw = self._reply, self._tolerance_kw, 0.0
        size_kw = np.abs(self._bus_kw - reply.carried_kw)
        self.primal_kw, of_limits = float(size_kw.max(initial=0)), reply.scaled_residual.max()
        mean_square = sums[BY_SIZE] / (self._all_kw * len(self._all_steps))
        self.dual_per_mwh, self._worst_per_mwh = mean_square**0.5, largest[WORST]
        if self._balance.has_fee:
            import_kw = self._bought_kw(self._bus_kw, reply.loss_kw)
            off_kw = self._balance.wrong_way_kw(self._multiplier, import_kw).max()
        scale = self._set_tolerances(binds=bool(of_limits or off_kw))
        # As shares of their tolerances.
        worst = self._worst_per_mwh / OPTIONS.worst_dual_factor
        dual = max(self.dual_per_mwh, worst) / self._price_tolerance
        is_met = of_limits <= (1 if self.binaries_hold else scale) and off_kw <= asked_kw
        self.balanced = bool(
            self._is_settled
            and dual <= 1
            and (is_met or self._is_exhausted)
            and largest[CONSENSUS] <= max(scale, 1) * OPTIONS.consensus_tolerance
            and size_kw.sum(axis=0).max()
            <= self._widening * self.tolerance_scale * OPTIONS.free_primal_tolerance * self._all_kw
        )
        return float(dual)

    def _set_accuracy(self, residual: float) -> None:
        """The inner loop's errors must stay below what the outer loop still has to remove."""
        bid_slope = self._step_slope
        left = residual / np.sqrt(len(bid_slope) * bid_slope)
        least = np.minimum(self._price_tolerance, self._tolerance_kw / bid_slope)
        self._accuracy_per_mwh = OPTIONS.inner_accuracy * np.maximum(left, least)

    def _set_tolerances(self, binds: bool) -> float:
        """Returns the factor by which they differ from the usual ones."""
        is_concave, self._dearest = self._reply.concavity > 0, np.abs(self._price).max(initial=0)
        scale, leeway = self.tolerance_scale, OPTIONS.price_rounding * self._dearest
        if has_concave := is_concave.any():
            # The optimum is local there, and its neighbours differ by more.
            leeway = max(
                leeway, OPTIONS.dual_tolerance * np.abs(self._price[:, is_concave]).max(initial=0)
            )
        primal_scale = scale
        if not self.binaries_hold:
            # These prices only guide the choice of binaries, and are never published.
            scale = primal_scale = max(scale, 1 / OPTIONS.tightening)
        elif binds and not has_concave and self._penalty.rounds < OPTIONS.tightened_rounds:
            scale *= OPTIONS.tightening
            primal_scale *= OPTIONS.tightening if self._is_penalised else OPTIONS.primal_tightening
        self._price_tolerance = scale * self._tolerance_per_mwh + max(scale, 1) * leeway
        self._widen()
        self._tolerance_kw = primal_scale * self._widening * OPTIONS.primal_tolerance * self._all_kw
        return scale * self._widening

    def _widen(self) -> None:
        """Settle for less in a stage that lasts. A penalty is no real price, so sooner for that."""

        def factor(rounds: int, allowed: float, doublings: float) -> float:
            return 2.0 ** min(max(doublings * (rounds / allowed - 1), 0), 30)

        usual = self._price_tolerance
        widening = factor(self._penalty.rounds, OPTIONS.exact_rounds, OPTIONS.doublings)
        if self._is_penalised:
            self._penalised_rounds += 1
            affordable = OPTIONS.penalised_work / max(self._price.size, 1)
            spent = (self._penalised_rounds, np.clip(affordable, *OPTIONS.penalised_rounds))
            widening = max(widening, factor(*spent, OPTIONS.doublings))
            widest = OPTIONS.widest_dual_tolerance * self._dearest
            self._price_tolerance = min(usual * factor(*spent, OPTIONS.penalised_doublings), widest)
        self._widening = min(widening, OPTIONS.most_widening)
        self._price_tolerance = max(self._price_tolerance, usual * self._widening)

    def _new_penalty(self) -> AdaptivePenalty:
        return AdaptivePenalty(self._level_per_mwh, self._all_kw, self._cells, len(self._all_steps))

    def _request(self, steps: Ints) -> Request:
        multiplier = self._balance.multiplier_per_mwh
        return Request(
            power_kw=self._bus_kw,
            target_kw=self._free_kw - self._bus_slope * (self._is_active * multiplier),
            multiplier_per_mwh=multiplier,
            bid_slope=self._bus_slope,
            tolerance_per_mwh=self._accuracy_per_mwh,
            tolerance_kw=self._tolerance_kw,
            steps=steps,
            limit_cap_per_mwh=self._limit_cap_per_mwh,
        )

    def _at_buses(self, dlmp: Floats, reactive_per_mvarh: Floats) -> Floats:
        return np.where(self._is_active, dlmp.T[self._buses], reactive_per_mvarh.T[self._buses])

    def _active_sum(self, values: Floats) -> Floats:
        return values.sum(axis=0, where=self._is_active if self._has_reactive else True)

    def _by_bus(self, values: Floats) -> Floats:
        return sum_rows(self._bus_index, np.ascontiguousarray(values), len(self._buses))
