"""One day under a guard: in each step, from what devices would draw to what they may."""

from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints
from market.control.curtail import Cuttable, curtail, keeps_limits
from market.control.local import Controls
from market.control.schedule import LiveSchedule, Moment
from market.control.window import Markups, Reclearing
from market.day import Day, Operation
from market.devices import physics
from market.devices.controllers import catching_up_kw, left_alone_kw
from market.model.controls import NO_ACTION, Action
from market.network.choice import network_of
from market.network.interface import Network

_NOTHING = np.zeros(0)
_MOST_CUTS = 12  # in one step: each lowers the voltages, so the curves then help less


class Orders(NamedTuple):
    """One step. Powers are per device."""

    power_kw: Floats
    kvar: Floats
    curtailed_kw: Floats  # what it would have drawn under the grid code, less `power_kw`
    unserved_kw: Floats  # the part of that which no later step can make up
    is_recleared: bool
    markups: Markups
    notes: list[str]
    taps: Ints = NO_ACTION.taps  # per tap changer
    is_settled: bool = True  # curves and taps came to rest


class _Settled(NamedTuple):
    """Powers per device, as the curves leave them, and the network as the taps leave it."""

    power_kw: Floats
    kvar: Floats
    network: Network
    action: Action = NO_ACTION


class Guard:
    """`controls` act first, then `market` is tried, and then comes the cut.

    Devices that are `left_alone` follow no schedule.
    """

    def __init__(
        self,
        day: Day,
        schedule: LiveSchedule,
        operation: Operation,
        market: Reclearing | None = None,
        left_alone: bool = False,
        controls: Controls | None = None,
    ) -> None:
        self._fleet, self._schedule, self._controls = schedule.fleet, schedule, controls
        self._network = network_of(day.feeder)
        self._floor_kw, self._market, self._left_alone = operation.floor_kw, market, left_alone
        self._is_on, self._taps = operation.guard != "none" or controls is None, day.first_taps
        self._point: Ints = day.devices.bus
        self._is_curtailable, self._is_last_resort = (
            self._fleet.gather(lambda group, name=name: getattr(group, name)) > 0  # type: ignore[misc]
            for name in ("is_curtailable", "is_last_resort")
        )

    def orders(self, now: Moment) -> Orders:
        fleet, schedule, step, market = self._fleet, self._schedule, now.step, self._market
        inputs = (fleet, step, schedule.device_kw[:, step], now.state, now.shares)
        if self._left_alone:
            wanted_kw = left_alone_kw(*inputs)
        elif self._is_on:
            wanted_kw = catching_up_kw(*inputs, schedule.states[step])
        else:
            wanted_kw = physics.respond(*inputs)
        unchanged_kw, notes = physics.unchanged_kw(fleet, now.shares), list[str]()

        def settled() -> _Settled:
            traded_kvar = schedule.traded_kvar[:, step]
            kvar = physics.reactive_kvar(fleet, step, traded_kvar, wanted_kw, unchanged_kw)
            return self._settle(now, wanted_kw, kvar)

        state, is_recleared, cut_kw = settled(), False, np.zeros(len(wanted_kw))
        holds = not self._is_on or self._holds(now, state)
        if not holds and market and self._clear_again(market, now, state, notes):
            wanted_kw, is_recleared = schedule.device_kw[:, step].copy(), True
            holds = self._holds(now, state := settled())
        if not holds:
            own_kvar = fleet.fixed_kvar(unchanged_kw[:, None])[:, 0]
            state, cut_kw = self._curtail(now, wanted_kw, state, own_kvar, notes)
        return Orders(
            power_kw=state.power_kw,
            kvar=state.kvar,
            curtailed_kw=cut_kw,
            unserved_kw=np.maximum(cut_kw, 0) * self._is_last_resort,
            is_recleared=is_recleared,
            markups=market.markups(step) if market else Markups(_NOTHING, _NOTHING, _NOTHING),
            notes=notes,
            taps=self._taps,
            is_settled=bool(state.action.is_settled.all()),
        )

    def _settle(self, now: Moment, wanted_kw: Floats, kvar: Floats) -> _Settled:
        """Let the controls act. The taps stay where they go."""
        if (controls := self._controls) is None:
            return _Settled(wanted_kw, kvar, self._network)
        kvar = kvar.copy()
        kvar[controls.curves.rows] = 0
        others = (now.other_kw[None], self._demand(now, wanted_kw, kvar)[1][None])
        action = controls.act(np.array([now.step]), wanted_kw[:, None], *others, self._taps)
        self._taps, power_kw = action.taps[0], controls.limited_kw(wanted_kw[:, None], action)[:, 0]
        return _Settled(power_kw, kvar + action.kvar[:, 0], controls.network(self._taps), action)

    def _clear_again(
        self, market: Reclearing, now: Moment, state: _Settled, notes: list[str]
    ) -> bool:
        """With the controls as they are now, and as planned in the later steps."""
        network = self._network
        if self._controls is not None:
            network = market.expect(now.step, self._controls.day, state.action)
            curves_kvar = np.bincount(self._point, state.action.kvar[:, 0], len(now.other_kvar))
            now = now._replace(other_kvar=now.other_kvar + curves_kvar)
        return market.clear(now, state.power_kw, network, notes)

    def _demand(self, now: Moment, power_kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
        count = len(now.other_kw)
        return (
            now.other_kw + np.bincount(self._point, power_kw, count),
            now.other_kvar + np.bincount(self._point, kvar, count),
        )

    def _holds(self, now: Moment, state: _Settled) -> bool:
        kw, kvar = self._demand(now, state.power_kw, state.kvar)
        flow = state.network.flow(kw[None], kvar[None], np.array([now.step]))
        return keeps_limits(state.network, flow)

    def _curtail(
        self, now: Moment, wanted_kw: Floats, uncut: _Settled, own_kvar: Floats, notes: list[str]
    ) -> tuple[_Settled, Floats]:
        """Cut with the controls held, and let them answer, until the limits hold after that."""
        for _ in range(_MOST_CUTS):
            share, holds = self._cut(now, uncut, own_kvar)
            cut_kw = share * uncut.power_kw
            ordered_kw = np.where(share > 0, uncut.power_kw - cut_kw, wanted_kw)
            state = self._settle(now, ordered_kw, uncut.kvar - share * own_kvar)
            if self._controls is None:
                break
            could_hold, holds = holds, self._holds(now, state)
            if holds or not could_hold:
                break
            left_kw = self._controls.limited_kw(wanted_kw[:, None], state.action)[:, 0]
            uncut = state._replace(power_kw=left_kw, kvar=state.kvar + share * own_kvar)
        if share.any():
            notes.append("The guard curtailed devices; see `curtailed_kw` in the table `devices`.")
        if share[self._is_last_resort].any():
            notes.append("As a last resort the guard cut household load, which went unserved.")
        if not holds:
            floor = " and operation.floor_kw leaves" if self._floor_kw else ""
            notes.append(
                f"Curtailment could not keep every limit: what the DSO cannot cut{floor} is "
                "too much. See the table `violations`."
            )
        return state, cut_kw

    def _cut(self, now: Moment, uncut: _Settled, own_kvar: Floats) -> tuple[Floats, bool]:
        """Per device: the share of its power that it loses. And whether that is enough."""
        power_kw = uncut.power_kw
        above_kw = np.where(power_kw > 0, power_kw - self._floor_kw, -power_kw)
        rows = np.flatnonzero(self._is_curtailable & (above_kw > 0))
        most_share = above_kw[rows] / np.abs(power_kw[rows])
        columns = (self._point[rows], power_kw[rows], own_kvar[rows], most_share)
        devices = Cuttable(*columns, self._is_last_resort[rows])
        cut = curtail(uncut.network, now.step, *self._demand(now, power_kw, uncut.kvar), devices)
        share = np.zeros(len(power_kw))
        share[rows] = cut.share
        return share, cut.holds
