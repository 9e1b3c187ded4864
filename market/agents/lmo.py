"""The market operator. It knows the wholesale price and who sits at which bus."""

import numpy as np

from market.agents.balance import Balance
from market.agents.pace import STAY, Pace, T
from market.arrays import KW_PER_MW, Floats, Ints
from market.kernels.jit import kernel
from market.messages import (
    Blend,
    Connections,
    Decide,
    Offers,
    Quote,
    Registration,
    Reply,
    Request,
    Schedule,
    Signal,
    Verdict,
)

_MOST_INNER_ROUNDS = 40
_TOLD, _TOLP, _INEX, _DEC = T("TOLD",1e-4), T("TOLP",1e-4), T("INEX",.1), T("DEC",.1)


class Lmo:
    def __init__(
        self, price_per_mwh: Floats, fee_per_mwh: float, prosumer_bus: Ints, step_hours: float
    ) -> None:
        self._balance = Balance(price_per_mwh, fee_per_mwh)
        self._buses, self._seat = np.unique(prosumer_bus, return_inverse=True)
        self._step_hours = step_hours
        self._scale_per_mwh = max(float(np.abs(price_per_mwh).mean()), fee_per_mwh / 2, 5.0)
        self._pace = Pace(self._scale_per_mwh, len(price_per_mwh))
        self._tolerance_per_mwh = min(_TOLD * self._scale_per_mwh, 0.01)
        self.primal_residual_kw = 0.0
        self.dual_residual_per_mwh = self._scale_per_mwh

    def enrol(self, registration: Registration) -> Connections:
        self._size_kw = registration.size_kw
        self._bus_size_kw = self._by_bus(self._size_kw[:, None])[:, 0]
        self._total_size_kw = float(self._size_kw.sum()) + 1e-12
        # The point of the iteration: a target per prosumer and a price per bus.
        self._target_kw = self._net_kw = registration.net_kw
        self._price = np.tile(self._balance.multiplier_per_mwh, (len(self._buses), 1))
        self._anchor = (self._target_kw, self._price)
        return Connections(self._buses, self._bus_size_kw, self._by_bus(registration.reactive_kvar))

    def open(self, limit_cap_per_mwh: float) -> Signal:
        """Start the outer loop on a new problem, from the present point."""
        self._limit_cap_per_mwh = limit_cap_per_mwh
        self._pace.begin()
        self._anchor = (self._target_kw, self._price)
        return self._signal(STAY)

    def collect(self, offers: Offers) -> Request:
        """Start the inner loop on the prosumers' answers."""
        self._net_kw, self._split_residual = offers.net_kw, float(offers.residual.sum())
        self.binaries_hold = bool(offers.keeps_binaries.all())
        penalty = self._pace.penalty_per_mwh
        self._softness = self._bus_size_kw[:, None] / penalty
        self._bus_kw = self._by_bus(offers.net_kw)
        self._free_kw = 2 * self._bus_kw - self._by_bus(self._target_kw)
        self._free_kw += self._softness * self._price
        accuracy = max(self.dual_residual_per_mwh, self._tolerance_per_mwh) * _INEX
        self._accuracy_per_mwh = np.minimum(accuracy, _INEX*penalty*max(self._norm,_TOLP)) if hasattr(self,"_norm") else np.full(len(penalty),accuracy)
        self._balance.begin(self._total_size_kw / penalty, self._accuracy_per_mwh / 10)
        self.inner_rounds = 0
        return self._request(np.arange(len(penalty)))

    def settle(self, reply: Reply) -> Request | None:
        """Subproblem I: buy what the DSO's answer needs. Asks again until the multiplier fits."""
        self.inner_rounds += 1
        self._reply, self._multiplier = reply, self._balance.multiplier_per_mwh
        import_kw = reply.carried_kw.sum(axis=0) + reply.passive_kw + reply.loss_kw
        unsettled = self._balance.update(import_kw) if reply.solved.all() else None
        if unsettled is not None and self.inner_rounds < _MOST_INNER_ROUNDS:
            return self._request(np.flatnonzero(unsettled))
        self._measure(unsettled is None)
        return None

    def next_signal(self) -> Signal:
        """Update targets and prices: the multiplier step of the outer loop."""
        pace, least = self._pace, self._reply.least_penalty_per_mwh
        blend = pace.blend(self._residual, bool((least > 1.5 * pace.penalty_per_mwh).any()))
        target_kw, price = self._anchor
        of_point = 1 - blend.anchor - blend.proposal
        self._target_kw = (
            blend.anchor * target_kw
            + (of_point - blend.proposal) * self._target_kw
            + blend.proposal * (2 * self._net_kw + self._shift[self._seat] * self._size_kw[:, None])
        )
        self._price = blend.anchor * price + of_point * self._price + blend.proposal * self._new_price
        if blend.restart:
            price_moved = self._bus_size_kw @ (self._price - price) ** 2
            power_moved = (1 / self._size_kw) @ (self._target_kw - target_kw) ** 2
            pace.retune(price_moved, power_moved, least)
            self._anchor = (self._target_kw, self._price)
        return self._signal(blend)

    def schedule(self) -> Schedule:
        return Schedule(self._bus_kw, self._multiplier)

    def accepts(self, verdict: Verdict) -> bool:
        """Whether the prices at the prosumers' own schedule are those that the loop arrived at."""
        drift = np.abs(verdict.network_price_per_mwh - self._reply.network_price_per_mwh)
        return verdict.agrees and bool(np.all(drift <= 3 * self._price_tolerance))

    def quote(self, price_per_mwh: Floats, with_costs: bool = True) -> Quote:
        """Pass prices per bus on to the prosumers there."""
        return Quote(price_per_mwh[self._seat], with_costs)

    def ask_to_decide(self, afresh: bool, final: bool) -> Decide:
        penalty = np.full(self._price.shape[1], _DEC * self._scale_per_mwh)
        return Decide(self._new_price[self._seat], penalty, afresh, final)

    def adopt(self, net_kw: Floats, multiplier_per_mwh: Floats) -> None:
        """Take over a schedule found by another method."""
        self._bus_kw, self._multiplier = self._by_bus(net_kw), multiplier_per_mwh

    def gain(self, import_kw: Floats) -> float:
        """What it would gain by its best purchase at the final multiplier."""
        regret = self._balance.regret_per_hour(self._multiplier, import_kw)
        return float(regret.sum()) * self._step_hours / KW_PER_MW

    def _measure(self, inner_settled: bool) -> None:
        """The residuals: how far each device's answer is from what the DSO's answer leaves it."""
        penalty, reply = self._pace.penalty_per_mwh, self._reply
        self.network_solved = reply.solved
        self._new_price = np.where(
            reply.solved, self._multiplier + reply.network_price_per_mwh, self._price
        )
        self._shift = (self._price - self._new_price) / penalty
        own = (self._seat, self._size_kw, self._net_kw, self._target_kw)
        squares, worst = _residuals(*own, self._shift)
        self._residual = float(np.sqrt(squares @ penalty + self._split_residual))
        cells = self._total_size_kw * len(penalty)
        split = self._split_residual / cells
        typical = np.exp(np.log(penalty).mean())
        self.dual_residual_per_mwh = float(np.sqrt(squares @ penalty**2 / cells + split * typical))
        self._norm = float(np.sqrt(squares.sum() / cells + split / typical))
        mismatch_kw = np.abs(reply.carried_kw - self._bus_kw)
        self.primal_residual_kw = float(mismatch_kw.max(initial=0))
        self._price_tolerance = self._tolerance_per_mwh + 1e-6 * np.abs(self._new_price).max(initial=0)
        self.balanced = (
            inner_settled
            and bool(reply.solved.all())
            and self.dual_residual_per_mwh <= self._price_tolerance
            and bool(np.all(worst * penalty <= 10 * self._price_tolerance))
            and bool(np.all(mismatch_kw.sum(axis=0) <= _TOLP * self._total_size_kw))
        )

    def _signal(self, blend: Blend) -> Signal:
        return Signal(self._price[self._seat], self._target_kw, self._pace.penalty_per_mwh, blend)

    def _request(self, steps: Ints) -> Request:
        multiplier = self._balance.multiplier_per_mwh
        return Request(
            wish_kw=self._free_kw - self._softness * multiplier,
            multiplier_per_mwh=multiplier,
            penalty_per_mwh=self._pace.penalty_per_mwh,
            tolerance_per_mwh=self._accuracy_per_mwh,
            steps=steps,
            limit_cap_per_mwh=self._limit_cap_per_mwh,
        )

    def _by_bus(self, values: Floats) -> Floats:
        total = np.zeros((len(self._buses), values.shape[1]))
        _add_rows(self._seat, np.ascontiguousarray(values), total)
        return total


@kernel
def _add_rows(seat: Ints, values: Floats, total: Floats) -> None:
    for row in range(len(seat)):
        for t in range(values.shape[1]):
            total[seat[row], t] += values[row, t]


@kernel
def _residuals(
    seat: Ints, size: Floats, net: Floats, target: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """Per step, of each prosumer's residual as a share of its size: weighted squares, and the worst."""
    squares, worst = np.zeros(net.shape[1]), np.zeros(net.shape[1])
    for row in range(len(seat)):
        for t in range(net.shape[1]):
            share = (net[row, t] - target[row, t]) / size[row] + shift[seat[row], t]
            squares[t] += size[row] * share * share
            worst[t] = max(worst[t], abs(share))
    return squares, worst
