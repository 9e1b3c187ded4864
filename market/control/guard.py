"""One day under a guard: in each step, from what devices would draw to what they may."""

from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Ints
from market.control.curtail import Cuttable, curtail, keeps_limits
from market.control.local import Controls
from market.control.rows import at_points, reactive_rows_kvar, unchanged_rows_kw
from market.control.schedule import LiveSchedule, Moment, Stretch
from market.control.window import Markups, Reclearing
from market.day import Day, Operation
from market.devices import physics
from market.devices.controllers import catching_up_kw, left_alone_kw
from market.model.controls import NO_ACTION, Action
from market.network.choice import network_of
from market.network.interface import Network

_NO_MARKUPS = Markups(*np.zeros((3, 0)))
_FIRST_AHEAD = 8  # steps that are checked together. It doubles while all is calm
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
    """Powers per device, as the curves leave them, and where the taps have gone."""

    power_kw: Floats
    kvar: Floats
    taps: Ints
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

    def through(self, real: Stretch, state: Floats) -> tuple[list[Orders], Floats]:
        """The orders for each step, and the state after the last.

        Most steps need nothing, and many are checked far more quickly together than one by one.
        """
        orders, ahead = list[Orders](), _FIRST_AHEAD
        while (done := len(orders)) < len(real.steps):
            part = real.part(done, ahead)
            calm, state = self._while_calm(part, state)
            orders, ahead = orders + calm, 2 * ahead
            if len(calm) < len(part.steps):
                orders.append(self._intervene(now := part.moment(len(calm), state)))
                state = physics.advance(self._fleet, now.step, orders[-1].power_kw, state).state
                ahead = 1
        return orders, state

    def _while_calm(self, real: Stretch, state: Floats) -> tuple[list[Orders], Floats]:
        """As `through`, but it stops before the first step that would break a limit."""
        states, power_kw = [state], np.empty(real.shares.shape)
        for at, step in enumerate(real.steps):
            power_kw[at] = self._wanted_kw(step, states[at], real.shares[at])
            states.append(physics.advance(self._fleet, step, power_kw[at], states[at]).state)
            self._schedule.followed(step, *states[-2:])
        kvar, taps = self._wanted_kvar(real.steps, power_kw, real.shares), self._taps
        settled = self._settle(real, power_kw, kvar)
        holds = self._hold(real, settled) if self._is_on else np.ones(len(settled), bool)
        count, no_cut = len(holds) if holds.all() else int(holds.argmin()), np.zeros(len(state))
        self._taps = settled[count - 1].taps if count else taps
        calm = zip(real.steps[:count], settled, strict=False)
        return [self._orders(step, each, no_cut, False, []) for step, each in calm], states[count]

    def _wanted_kw(self, step: int, state: Floats, shares: Floats) -> Floats:
        inputs = (self._fleet, step, self._schedule.device_kw[:, step], state, shares)
        if self._left_alone:
            return left_alone_kw(*inputs)
        if self._is_on:
            return catching_up_kw(*inputs, self._schedule.state_before(step))
        return physics.respond(*inputs)

    def _wanted_kvar(self, steps: range, power_kw: Floats, shares: Floats) -> Floats:
        fleet, traded_kvar = self._fleet, self._schedule.traded_kvar
        unchanged_kw = unchanged_rows_kw(fleet, shares)
        return reactive_rows_kvar(fleet, steps, traded_kvar, power_kw, unchanged_kw)

    def _intervene(self, now: Moment) -> Orders:
        """In a step that would break a limit."""
        step, market, real, notes = now.step, self._market, now.alone(), list[str]()
        wanted_kw = self._wanted_kw(step, now.state, now.shares)

        def settled() -> _Settled:
            kvar = self._wanted_kvar(real.steps, wanted_kw[None], real.shares)
            return self._settle(real, wanted_kw[None], kvar)[0]

        state, is_recleared, cut_kw = settled(), False, np.zeros(len(wanted_kw))
        if market and self._clear_again(market, now, state, notes):
            wanted_kw, is_recleared = self._schedule.device_kw[:, step].copy(), True
            state = settled()
        if not (is_recleared and self._hold(real, [state])[0]):
            own_kvar = self._fleet.fixed_kvar(unchanged_rows_kw(self._fleet, real.shares).T)[:, 0]
            state, cut_kw = self._curtail(now, wanted_kw, state, own_kvar, notes)
        return self._orders(step, state, cut_kw, is_recleared, notes)

    def _orders(
        self, step: int, state: _Settled, cut_kw: Floats, is_recleared: bool, notes: list[str]
    ) -> Orders:
        return Orders(
            power_kw=state.power_kw,
            kvar=state.kvar,
            curtailed_kw=cut_kw,
            unserved_kw=np.maximum(cut_kw, 0) * self._is_last_resort,
            is_recleared=is_recleared,
            markups=self._market.markups(step) if self._market else _NO_MARKUPS,
            notes=notes,
            taps=state.taps,
            is_settled=state.action is NO_ACTION or bool(state.action.is_settled.all()),
        )

    def _settle(self, real: Stretch, wanted_kw: Floats, kvar: Floats) -> list[_Settled]:
        """Let the controls act on (step, device) powers. The taps stay where they go."""
        if (controls := self._controls) is None:
            return [_Settled(*powers, self._taps) for powers in zip(wanted_kw, kvar, strict=True)]
        kvar = kvar.copy()
        kvar[:, controls.curves.rows] = 0
        others = (real.other_kw, self._demand(real, wanted_kw, kvar)[1])
        action = controls.act(np.array(real.steps), wanted_kw.T, *others, self._taps)
        self._taps, power_kw = action.taps[-1], controls.limited_kw(wanted_kw.T, action).T
        found = zip(power_kw, kvar + action.kvar.T, action.taps, strict=True)
        return [_Settled(*each, action.at(slice(at, at + 1))) for at, each in enumerate(found)]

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

    def _network_at(self, taps: Ints) -> Network:
        return self._network if self._controls is None else self._controls.network(taps)

    def _demand(self, real: Stretch, power_kw: Floats, kvar: Floats) -> tuple[Floats, Floats]:
        count = real.other_kw.shape[1]
        return (
            real.other_kw + at_points(self._point, power_kw, count),
            real.other_kvar + at_points(self._point, kvar, count),
        )

    def _hold(self, real: Stretch, settled: list[_Settled]) -> Bools:
        """Per step: whether every limit is kept."""
        power_kw, kvar, taps = (np.array(each) for each in list(zip(*settled, strict=True))[:3])
        kw, kvar = self._demand(real, power_kw, kvar)
        holds = np.empty(len(taps), bool)
        for stands in set(map(tuple, taps.tolist())):
            at, network = (
                np.flatnonzero((taps == stands).all(axis=1)),
                self._network_at(np.array(stands)),
            )
            holds[at] = keeps_limits(network, network.flow(kw[at], kvar[at], real.steps.start + at))
        return holds

    def _curtail(
        self, now: Moment, wanted_kw: Floats, uncut: _Settled, own_kvar: Floats, notes: list[str]
    ) -> tuple[_Settled, Floats]:
        """Cut with the controls held, and let them answer, until the limits hold after that."""
        real = now.alone()
        for _ in range(_MOST_CUTS):
            share, holds = self._cut(real, uncut, own_kvar)
            cut_kw = share * uncut.power_kw
            ordered_kw = np.where(share > 0, uncut.power_kw - cut_kw, wanted_kw)
            (state,) = self._settle(real, ordered_kw[None], (uncut.kvar - share * own_kvar)[None])
            if self._controls is None:
                break
            could_hold, holds = holds, self._hold(real, [state])[0]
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

    def _cut(self, real: Stretch, uncut: _Settled, own_kvar: Floats) -> tuple[Floats, bool]:
        """Per device: the share of its power that it loses. And whether that is enough."""
        power_kw = uncut.power_kw
        above_kw = np.where(power_kw > 0, power_kw - self._floor_kw, -power_kw)
        rows = np.flatnonzero(self._is_curtailable & (above_kw > 0))
        most_share = above_kw[rows] / np.abs(power_kw[rows])
        columns = (self._point[rows], power_kw[rows], own_kvar[rows], most_share)
        devices = Cuttable(*columns, self._is_last_resort[rows])
        (kw,), (kvar,) = self._demand(real, power_kw[None], uncut.kvar[None])
        cut = curtail(self._network_at(uncut.taps), real.steps[0], kw, kvar, devices)
        share = np.zeros(len(power_kw))
        share[rows] = cut.share
        return share, cut.holds
