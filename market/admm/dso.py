"""The grid operator. It knows the feeder and its passive loads, and sees only sums per point."""

import numpy as np

from market.admm.messages import Connections, ReactiveDemand, Reply, Request, Schedule, Verdict
from market.arrays import KW_PER_MW, Floats
from market.day import Settings
from market.model.feeder import Feeder
from market.network.assessment import Assessment, assess
from market.network.choice import network_of
from market.network.interface import Rows, Target
from market.network.limits import excess_tolerance_mw


class Dso:
    """Plans the steps of `passive_kw`, however few. `margin_mw` (step, limit) tightens limits."""

    def __init__(
        self,
        feeder: Feeder,
        step_hours: float,
        passive_kw: Floats,
        passive_kvar: Floats,
        settings: Settings,
        margin_mw: Floats | None = None,
    ) -> None:
        self._network, self._step_hours, self._settings = network_of(feeder), step_hours, settings
        self._passive_kw, self._passive_kvar = passive_kw, passive_kvar
        limits = self._network.limits
        self._margin_mw = np.zeros((len(passive_kw), len(limits.kind)))
        if margin_mw is not None:
            self._margin_mw += np.where(limits.exists, margin_mw, 0)
        self._limit_cap, self._allowed_mw = np.inf, excess_tolerance_mw(limits)

    def connect(self, connections: Connections, fixed: ReactiveDemand) -> None:
        kvar = np.array(self._passive_kvar, float)
        np.add.at(kvar.T, fixed.buses, fixed.kvar)
        traded = (connections.buses, connections.is_reactive)
        self._rows = Rows(*traded, np.array(self._passive_kw, float), kvar, self._margin_mw)
        self._dispatcher = self._network.dispatcher(self._rows, self._settings)

    def dispatch(self, request: Request) -> Reply:
        """Subproblem II: the powers nearest the target that the feeder carries at least cost.

        That is equation (8) of docs/model.md.
        """
        if request.limit_cap_per_mwh < self._limit_cap < np.inf:  # its last answer is far off
            self._dispatcher = self._network.dispatcher(self._rows, self._settings)
        self._limit_cap = cap = float(request.limit_cap_per_mwh)
        prices = (request.multiplier_per_mwh, cap, request.tolerance_per_mwh)
        target = Target(request.target_kw, request.bid_slope, *prices, request.steps)
        answer = self._dispatcher.solve(target)
        carried_kw = request.target_kw - request.bid_slope * answer.price_per_mwh
        allowed_mw = np.minimum(self._allowed_mw / 4, request.tolerance_kw / KW_PER_MW)
        return Reply(
            carried_kw=carried_kw,
            network_price_per_mwh=answer.price_per_mwh,
            loss_kw=answer.loss_kw,
            passive_kw=answer.passive_kw,
            concavity=answer.concavity,
            scaled_residual=self._dispatcher.scaled_residual(
                request.power_kw - carried_kw, cap, allowed_mw
            ),
            solved=answer.solved,
        )

    def verify(self, schedule: Schedule) -> Verdict:
        """Run the prosumers' own schedule through the AC equations, and price it."""
        limit_price = self.limit_prices()
        found = self._dispatcher.check(schedule.power_kw, schedule.multiplier_per_mwh)
        excess_mw = np.where(self._network.limits.exists, found.excess_mw, 0)
        over, slack = excess_mw > self._allowed_mw / 2, excess_mw < -self._allowed_mw
        wrong = (over & (limit_price < self._limit_cap)) | (slack & (limit_price > 0))
        return Verdict(
            network_price_per_mwh=found.price_per_mwh,
            limit_price_per_mwh=found.of_limits_per_mwh,
            loss_kw=found.loss_kw,
            agrees=bool(np.isfinite(found.loss_kw).all() and not wrong.any()),
            limits_hold=bool(np.all(limit_price < self._limit_cap)),
            excess_value=float(np.sum(limit_price * excess_mw)) * self._step_hours,
        )

    def limit_prices(self) -> Floats:
        """(step, limit), for the results. No agent receives them."""
        return self._dispatcher.limit_price_per_mwh.copy()

    def assess(
        self, schedule: Schedule, limit_price: Floats | None, soft: bool, steps: int
    ) -> Assessment:
        """The prices and evidence to publish for a final schedule with `steps` committed.

        A method that ignores the network has no limit prices.
        """
        shape = self._margin_mw.shape
        return assess(
            self._network,
            self._network.flow(*self._demand(schedule)),
            energy_price=schedule.multiplier_per_mwh,
            limit_price=np.zeros(shape) if limit_price is None else limit_price.reshape(shape),
            margin_mw=self._margin_mw,
            soft=soft,
            step_hours=self._step_hours,
            committed=steps,
            settings=self._settings,
        )

    def _demand(self, schedule: Schedule) -> tuple[Floats, Floats]:
        rows = self._rows
        kw, kvar = rows.fixed_kw.copy(), rows.fixed_kvar.copy()
        for total, chosen in ((kw, ~rows.is_reactive), (kvar, rows.is_reactive)):
            np.add.at(total.T, rows.point[chosen], schedule.power_kw[chosen])
        return kw, kvar
