"""One day under a guard: in each step, from what devices would draw to what they may."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.control.curtail import Cuttable, curtail, keeps_limits
from market.control.schedule import LiveSchedule, Moment
from market.control.window import Markups, Reclearing
from market.day import Day, Operation
from market.devices import physics
from market.devices.controllers import catching_up_kw, left_alone_kw
from market.network.choice import network_of

_NOTHING = np.zeros(0)


class Orders(NamedTuple):
    """One step. Powers are per device."""

    power_kw: Floats
    kvar: Floats
    curtailed_kw: Floats  # what it would have drawn, less `power_kw`
    unserved_kw: Floats  # the part of that which no later step can make up
    is_recleared: bool
    markups: Markups
    notes: list[str]


class Guard:
    """`market` is tried before any cut. Devices that are `left_alone` follow no schedule."""

    def __init__(
        self,
        day: Day,
        schedule: LiveSchedule,
        operation: Operation,
        market: Reclearing | None = None,
        left_alone: bool = False,
    ) -> None:
        self._fleet, self._schedule, self._network = (
            schedule.fleet,
            schedule,
            network_of(day.feeder),
        )
        self._floor_kw, self._market, self._left_alone = operation.floor_kw, market, left_alone
        self._point: Ints = day.devices.bus
        self._is_curtailable, self._is_last_resort = (
            self._fleet.gather(lambda group, name=name: getattr(group, name)) > 0  # type: ignore[misc]
            for name in ("is_curtailable", "is_last_resort")
        )

    def orders(self, now: Moment) -> Orders:
        fleet, schedule, step, market = self._fleet, self._schedule, now.step, self._market
        inputs = (fleet, step, schedule.device_kw[:, step], now.state, now.shares)
        if self._left_alone:
            power_kw = left_alone_kw(*inputs)
        else:
            power_kw = catching_up_kw(*inputs, schedule.states[step])
        unchanged_kw, notes = physics.unchanged_kw(fleet, now.shares), list[str]()

        def reactive_kvar() -> Floats:
            traded_kvar = schedule.traded_kvar[:, step]
            return physics.reactive_kvar(fleet, step, traded_kvar, power_kw, unchanged_kw)

        kvar, is_recleared = reactive_kvar(), False
        holds = self._holds(now, power_kw, kvar)
        if not holds and market and market.clear(now, power_kw, self._network, notes):
            power_kw, is_recleared = schedule.device_kw[:, step].copy(), True
            kvar = reactive_kvar()
            holds = self._holds(now, power_kw, kvar)

        share, own_kvar = np.zeros(len(power_kw)), fleet.fixed_kvar(unchanged_kw[:, None])[:, 0]
        if not holds:
            share = self._cut(now, power_kw, kvar, own_kvar, notes)
        cut_kw = share * power_kw
        return Orders(
            power_kw=power_kw - cut_kw,
            kvar=kvar - share * own_kvar,
            curtailed_kw=cut_kw,
            unserved_kw=np.maximum(cut_kw, 0) * self._is_last_resort,
            is_recleared=is_recleared,
            markups=market.markups(step) if market else Markups(_NOTHING, _NOTHING, _NOTHING),
            notes=notes,
        )

    def _demand(self, now: Moment, power_kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
        count = len(now.other_kw)
        return (
            now.other_kw + np.bincount(self._point, power_kw, count),
            now.other_kvar + np.bincount(self._point, kvar, count),
        )

    def _holds(self, now: Moment, power_kw: Floats, kvar: Floats) -> bool:
        kw, kvar = self._demand(now, power_kw, kvar)
        flow = self._network.flow(kw[None], kvar[None], np.array([now.step]))
        return keeps_limits(self._network, flow)

    def _cut(
        self, now: Moment, power_kw: Floats, kvar: Floats, own_kvar: Floats, notes: list[str]
    ) -> Floats:
        """Per device: the share of its power that it loses."""
        above_kw = np.where(power_kw > 0, power_kw - self._floor_kw, -power_kw)
        rows = np.flatnonzero(self._is_curtailable & (above_kw > 0))
        most_share = above_kw[rows] / np.abs(power_kw[rows])
        columns = (self._point[rows], power_kw[rows], own_kvar[rows], most_share)
        devices = Cuttable(*columns, self._is_last_resort[rows])
        cut = curtail(self._network, now.step, *self._demand(now, power_kw, kvar), devices)
        if cut.share.any():
            notes.append("The guard curtailed devices; see `curtailed_kw` in the table `devices`.")
        if cut.share[devices.is_last_resort].any():
            notes.append("As a last resort the guard cut household load, which went unserved.")
        if not cut.holds:
            floor = " and operation.floor_kw leaves" if self._floor_kw else ""
            notes.append(
                f"Curtailment could not keep every limit: what the DSO cannot cut{floor} is "
                "too much. See the table `violations`."
            )
        share = np.zeros(len(power_kw))
        share[rows] = cut.share
        return share
