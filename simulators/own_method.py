"""A method that a user writes in Python: each day it makes an offer, which prosumers answer."""

import datetime as dt
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from market.arrays import Floats
from market.day import Day, Settings
from market.errors import InputError
from market.methods.base import WithoutMarket
from market.methods.independent import answer
from market.model.outcome import Solution
from market.network.choice import network_of
from market.network.interface import RATING
from simulators.grid.phases import over_phases, phase_points

Values: TypeAlias = float | pd.Series | pd.DataFrame | None


@dataclass(frozen=True, eq=False)
class Offer:
    """What a `Method` asks of prosumers for one day. They plan against it, and are billed by it.

    Each field is a number, a Series by step, or a DataFrame by step and prosumer. The study's
    network and peak charges come on top.

    Attributes:
        price_per_mwh: What import costs and export earns. Default: the wholesale price.
        import_limit_kw: The most net power that a prosumer may draw. Default: no limit.
        export_limit_kw: The most that it may feed in, as a positive number. Default: no limit.
    """

    price_per_mwh: Values = None
    import_limit_kw: Values = None
    export_limit_kw: Values = None


class MethodFlow(NamedTuple):
    """An AC power flow per step. NaN in a step that has none."""

    loading_percent: pd.DataFrame  # by line; NaN without a rating
    vm_pu: pd.DataFrame  # by bus, of its lowest phase
    loss_kw: pd.Series


class MethodDay:
    """What a `Method` is given. Frames have a row per step, the look-ahead included.

    Attributes:
        date: The local date of the day itself.
        committed: How many steps are the day itself.
        price_per_mwh: The wholesale price, as a Series.
        buses: Each prosumer's bus, as a Series.
    """

    def __init__(self, day: Day, settings: Settings, timezone: str, caller: str) -> None:
        horizon, self._day, self._settings, self._caller = day.horizon, day, settings, caller
        assert horizon.date is not None
        self.date: dt.date = horizon.date
        self.committed = horizon.committed
        start = pd.Timestamp(self.date).tz_localize(timezone, True, "shift_forward")
        step = pd.Timedelta(hours=horizon.step_hours)
        self._times = pd.date_range(start, periods=len(horizon), freq=step, name="time")
        self._names = pd.Index(day.devices.prosumer_names, name="prosumer")
        self.price_per_mwh = pd.Series(day.price_per_mwh.copy(), self._times)
        buses = day.feeder.point_bus[day.devices.prosumer_bus]
        self.buses = pd.Series(day.feeder.bus_ids[buses], self._names)

    def answer(
        self,
        price_per_mwh: Values = None,
        import_limit_kw: Values = None,
        export_limit_kw: Values = None,
    ) -> pd.DataFrame:
        """The net kW that each prosumer would draw under an `Offer` with these fields."""
        device_kw = self._solve(Offer(price_per_mwh, import_limit_kw, export_limit_kw)).device_kw
        net_kw = self._day.devices.sum_by_prosumer(device_kw).T
        return pd.DataFrame(net_kw, self._times, self._names)

    def flow(self, kw: pd.DataFrame) -> MethodFlow:
        """The AC flow of net powers, beside the forecast of the passive loads.

        It has `loading_percent` by line, `vm_pu` by bus, and `loss_kw`.
        """
        day, feeder, passive = self._day, self._day.feeder, self._day.passive
        network, point_kw, point_kvar = network_of(feeder), passive.kw, passive.kvar
        np.add.at(point_kw.T, day.devices.prosumer_bus, self._array("kw", kw, 0.0).T)
        np.add.at(point_kvar.T, day.devices.bus, day.fleet().fixed_kvar())
        flow, limits = network.flow(point_kw, point_kvar), network.limits
        rated = np.flatnonzero(limits.exists & (limits.kind == RATING))
        kva = network.readings(flow)[:, rated]
        allowed_kva = kva - flow.excess_mw[:, rated] / limits.mw_per_unit[rated]
        loading = np.full((len(self._times), len(feeder.lines.names)), np.nan)
        np.fmax.at(loading.T, limits.element[rated], 100 * (kva / allowed_kva).T)
        vm_pu = network.voltages_pu(flow)
        if feeder.has_phases:
            vm_pu = over_phases(np.minimum, feeder, vm_pu[:, phase_points(feeder)])
        return MethodFlow(
            pd.DataFrame(loading, self._times, feeder.lines.names),
            pd.DataFrame(vm_pu[:, : len(feeder.bus_ids)], self._times, feeder.bus_ids),
            pd.Series(flow.loss_kw, self._times),
        )

    def _solve(self, offer: Offer) -> Solution:
        day, wholesale = self._day, self._day.price_per_mwh[:, None]
        markup = self._array("price_per_mwh", offer.price_per_mwh, wholesale) - wholesale
        names = ("export_limit_kw", "import_limit_kw")
        limits_kw = np.array([self._array(n, getattr(offer, n), np.inf).T for n in names])
        for name, values in zip(names, limits_kw, strict=True):
            if (values < 0).any():
                raise self._fault(name, "is below 0. Give both limits as positive kW")
        envelope_kw = limits_kw if np.isfinite(limits_kw).any() else None
        solution = answer(replace(day, envelope_kw=envelope_kw), self._settings, markup)
        return replace(solution, envelope_kw=envelope_kw, offer_markup_per_mwh=markup)

    def _array(self, name: str, given: Any, otherwise: Floats | float) -> Floats:
        """(step, prosumer). A prosumer that a frame leaves out gets `otherwise`."""
        values = np.array(np.broadcast_to(otherwise, (len(self._times), len(self._names))), float)
        if given is None:
            return values
        columns: Any = slice(None)
        if isinstance(given, pd.DataFrame):
            if len(unknown := given.columns.difference(self._names)):
                fix = "Name its columns as those of day.answer()"
                raise self._fault(name, f"has the column {unknown[0]!r}, no prosumer's. {fix}")
            columns = self._names.get_indexer(given.columns)
        index = getattr(given, "index", None)
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None and index.is_unique:
            given = given.reindex(self._times)
        elif isinstance(index, pd.Index) and not isinstance(index, pd.RangeIndex):
            raise self._fault(name, "is not by step. Give it the index of day.price_per_mwh")
        try:
            numbers = np.asarray(given, float)
            if numbers.ndim and len(numbers) != len(values):
                raise ValueError
            values[:, columns] = numbers[:, None] if numbers.ndim == 1 else numbers
        except (TypeError, ValueError):
            forms = f"a number, or a Series or DataFrame with {len(values)} rows of numbers"
            raise self._fault(name, f"must be {forms}") from None
        is_bad = np.isnan(values) | (np.isinf(values) & np.isfinite(otherwise))
        if is_bad.any():
            when = f"{self._times[is_bad.any(axis=1)][0]:%Y-%m-%d %H:%M}"
            raise self._fault(name, f"has no number for {when}. Cover the look-ahead too")
        return values

    def _fault(self, name: str, problem: str) -> InputError:
        return InputError(f"{self._caller}, on {self.date}: {name} {problem}.")


class Method(ABC):
    """A method of your own, such as a dynamic network tariff. Subclass it, and state `clear`.

    twoloop works on a copy of the object, and a resumed run starts from a fresh copy.

    Args:
        name: What tables and pages call it. Default: the name of its class.
    """

    def __init__(self, name: str | None = None) -> None:
        self.name = type(self).__name__ if name is None else name

    @abstractmethod
    def clear(self, day: MethodDay) -> Offer:
        """Give the day's offer. `day.answer` and `day.flow` tell what an offer would lead to."""


class OwnMethod(WithoutMarket):
    """A user's `Method` among the built-in ones."""

    summary = "A method from Python"

    def __init__(self, given: Method, timezone: str) -> None:
        self.name, self._given, self._timezone = given.name, given, timezone

    def solve(self, day: Day, settings: Settings) -> Solution:
        caller = f"{type(self._given).__name__}.clear of the method {self.name!r}"
        asked = MethodDay(day, settings, self._timezone, caller)
        offer = self._given.clear(asked)
        if not isinstance(offer, Offer):
            raise InputError(f"{caller} must return a twoloop.Offer, not {type(offer).__name__}.")
        return asked._solve(offer)
