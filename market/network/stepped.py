"""A tree whose taps move: a network for each position, and every step goes to its own."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from market.arrays import Floats, Ints
from market.day import Settings
from market.model.feeder import RadialFeeder
from market.network.interface import Audit, Carried, Checked, Flow, Rows, Slopes, Target
from market.network.radial.model import RadialNetwork

Result = TypeVar("Result")


def rows_by_position(position: Ints) -> Iterator[tuple[int, Ints]]:
    return ((each, np.flatnonzero(position == each)) for each in np.unique(position).tolist())


def stitched(position: Ints, parts: Sequence[Result], axis: int = 0) -> Result:
    """One array, or one named tuple of arrays, from those of `rows_by_position`."""
    first: Any = parts[0]
    if isinstance(first, tuple):
        return type(first)(*(stitched(position, each, axis) for each in zip(*parts, strict=True)))  # type: ignore[return-value]
    order = np.argsort(np.argsort(position, kind="stable"))
    axis = axis if first.ndim > 1 else 0
    return np.concatenate(parts, axis).take(order, axis)  # type: ignore[arg-type,return-value]


class _State(NamedTuple):
    position: Ints  # per row
    of_trees: Any  # the trees' own states, stitched


class SteppedNetwork:
    def __init__(self, feeder: RadialFeeder) -> None:
        feeders, self._position = feeder.positions(0)
        self.feeder, self._trees = feeder, [RadialNetwork(each) for each in feeders]
        self.limits = self._trees[0].limits

    def flow(self, kw: Floats, kvar: Floats, steps: Ints | None = None) -> Flow:
        position = self._position[: len(kw)] if steps is None else self._position[steps]
        parts = [self._trees[p].flow(kw[at], kvar[at]) for p, at in rows_by_position(position)]
        flow = stitched(position, parts)
        return flow._replace(state=_State(position, flow.state))

    def readings(self, flow: Flow) -> Floats:
        return self._trees[0].readings(_plain(flow))

    def voltages_pu(self, flow: Flow) -> Floats:
        return self._trees[0].voltages_pu(_plain(flow))

    def marginals(
        self, flow: Flow, energy_price: Floats, loss_cost: float, limit_price: Floats
    ) -> Slopes:
        parts = [
            self._trees[p].marginals(_plain(flow, at), energy_price[at], loss_cost, limit_price[at])
            for p, at in rows_by_position(flow.state.position)
        ]
        return stitched(flow.state.position, parts)

    def excess_slopes(self, flow: Flow, steps: Ints, limits: Ints) -> Slopes:
        position, plain = flow.state.position[steps], _plain(flow)
        parts = [
            self._trees[p].excess_slopes(plain, steps[at], limits[at])
            for p, at in rows_by_position(position)
        ]
        return stitched(position, parts or [self._trees[0].excess_slopes(plain, steps, limits)])

    def dispatcher(self, rows: Rows, settings: Settings) -> "SteppedDispatcher":
        return SteppedDispatcher(self._trees, self._position, rows, settings)

    def audit(
        self,
        flow: Flow,
        loss_price: Floats,
        limit_price: Floats,
        committed: int,
        settings: Settings,
    ) -> Audit:
        parts = [
            self._trees[p].audit(
                _plain(flow, at), loss_price[at], limit_price[at], len(at), settings
            )
            for p, at in rows_by_position(flow.state.position)
        ]
        exact, audited, gap_kw = stitched(flow.state.position, parts)
        return Audit(exact, audited[:committed], gap_kw[:committed])


def _plain(flow: Flow, rows: Ints | slice = slice(None)) -> Flow:
    """Some rows, as a tree's own flow."""

    def taken(part: Any) -> Any:
        return type(part)(*map(taken, part)) if isinstance(part, tuple) else part[rows]

    return taken(flow._replace(state=flow.state.of_trees))


class SteppedDispatcher:
    def __init__(
        self, trees: list[RadialNetwork], position: Ints, rows: Rows, settings: Settings
    ) -> None:
        self._position, self._parts = position, []
        for each, at in rows_by_position(position):
            own = Rows(*rows[:2], *(per_step[at] for per_step in rows[2:]))
            self._parts.append((trees[each].dispatcher(own, settings), at))

    @property
    def limit_price_per_mwh(self) -> Floats:
        return stitched(self._position, [part.limit_price_per_mwh for part, _ in self._parts])

    def solve(self, target: Target) -> Carried:
        def own(at: Ints) -> Target:
            return target._replace(
                kw=target.kw.take(at, axis=1),
                bid_slope=target.bid_slope.take(at, axis=1),
                energy_price_per_mwh=target.energy_price_per_mwh[at],
                tolerance_per_mwh=target.tolerance_per_mwh[at],
                steps=np.flatnonzero(np.isin(at, target.steps)),
            )

        return stitched(self._position, [part.solve(own(at)) for part, at in self._parts], axis=1)

    def scaled_residual(
        self, mismatch_kw: Floats, cap_per_mwh: float, allowed_mw: Floats
    ) -> Floats:
        parts = [
            part.scaled_residual(mismatch_kw.take(at, axis=1), cap_per_mwh, allowed_mw)
            for part, at in self._parts
        ]
        return stitched(self._position, parts)

    def check(self, power_kw: Floats, energy_price: Floats) -> Checked:
        parts = [part.check(power_kw[:, at], energy_price[at]) for part, at in self._parts]
        by_step = stitched(self._position, [part.excess_mw for part in parts])
        by_row = [part._replace(excess_mw=part.loss_kw) for part in parts]
        return stitched(self._position, by_row, axis=1)._replace(excess_mw=by_step)
