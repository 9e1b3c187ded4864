"""One day as the columns of the result tables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from market.arrays import Floats, Ints, Labels
from market.devices.kinds import KINDS, state_columns
from market.model.outcome import NOT_CONVERGED, Binding, Round, Violation
from market.settlement.terms import at_retail_prices, at_wholesale
from simulators.grid.phases import phase_points
from simulators.inputs import Setup
from simulators.recorder.details import details
from simulators.recorder.limits import Verdict, judge
from simulators.recorder.money import Columns, settle
from simulators.recorder.phases import (
    drawn_kw,
    per_bus,
    phase_voltages,
    price_columns,
    worst_phases,
)
from simulators.recorder.record import Actuals, Plan
from simulators.stores.schema import ALL_PHASES, DEVICE_TOTALS, TABLES


class Tables:
    """Builds a run's tables day by day, with the same types every day."""

    def __init__(self, setup: Setup) -> None:
        feeder, devices, self._month_peaks = setup.feeder, setup.devices, setup.month_peaks
        ids = feeder.bus_ids.tolist()
        is_numbered = all(isinstance(bus, int) and abs(bus) < 2**63 for bus in ids)
        self._buses = pa.array(ids, pa.int64()) if is_numbered else _texts(feeder.bus_ids)
        self._types = {
            "time": pa.timestamp("ns", setup.timezone),
            "date": pa.date32(),
            "text": pa.string(),
            "bus": self._buses.type,
            "int": pa.int64(),
            "float": pa.float64(),
            "bool": pa.bool_(),
        }
        lines, self._phase_points = feeder.lines, phase_points(feeder)
        self._lines = {
            "line": _texts(lines.names),
            "from_bus": self._buses.take(lines.from_bus),
            "to_bus": self._buses.take(lines.to_bus),
        }
        points = {"bus": self._buses.take(feeder.point_bus), "phase": _phases(feeder.point_phases)}
        self._phases = {name: labels.take(self._phase_points) for name, labels in points.items()}
        self._prosumers = {
            "prosumer": _texts(devices.prosumer_names),
            **{name: labels.take(devices.prosumer_bus) for name, labels in points.items()},
        }
        self._devices = {
            **{name: labels.take(devices.prosumer) for name, labels in self._prosumers.items()},
            "device": _texts(devices.name),
            "kind": pa.array([kind.name for kind in KINDS]).take(devices.kind),
        }

    def of_plan(self, plan: Plan) -> dict[str, pa.Table]:
        """The tables and columns that the market alone can fill."""
        planned = self._planned(_as_billed(plan))
        return {name: self._table(name, part) for name, part in planned.items()}

    def of_day(self, plan: Plan, actuals: Actuals) -> dict[str, pa.Table]:
        """Days must come in their order, since a month's bills build on each other."""
        verdict = judge(plan, actuals)
        if (
            verdict.status == NOT_CONVERGED != plan.clearing.status
            and plan.setup.method.sets_local_prices
        ):
            plan = replace(plan, clearing=at_wholesale(plan.clearing, plan.forecast.price_per_mwh))
        plan = _as_billed(plan)
        money, self._month_peaks = settle(plan, actuals, self._month_peaks)
        if "passive_charges" in money:
            money["passive_charges"]["bus"] = self._buses
        if "sharing" in money:
            members = {"prosumer": self._prosumers["prosumer"]}
            money["sharing"] |= _each_step(plan, members, len(members["prosumer"]))
            money["members"] |= members
        parts = (
            self._planned(plan),
            _controls(plan, actuals.guard.taps),
            self._happened(plan, actuals, verdict),
            money,
            actuals.guard.columns(plan.day.step_hours),
            {"bills": self._prosumers},
            details(plan, actuals),
        )
        return {
            name: self._table(name, {k: v for part in parts for k, v in part.get(name, {}).items()})
            for name in TABLES
            if any(name in part for part in parts)
        }

    def _table(self, name: str, columns: Columns) -> pa.Table:
        arrays = {}
        for column in TABLES[name]:
            if (values := columns.get(column.name)) is not None:
                if isinstance(values, np.ndarray):
                    # Adding zero drops the sign of -0.0, which an idle device would show.
                    values = values.ravel() + 0.0 if column.type == "float" else values.ravel()
                is_arrow = isinstance(values, pa.Array | pa.ChunkedArray)
                arrays[column.name] = (
                    values if is_arrow else pa.array(values, self._types[column.type])
                )
        return pa.table(arrays)

    def _planned(self, plan: Plan) -> dict[str, Columns]:
        clearing, prices = plan.clearing, plan.clearing.prices
        passive_kw = _passive_forecast_kw(plan)
        rounds, feeder = len(clearing.rounds), plan.setup.feeder
        phases = _each_step(plan, self._phases, len(self._phase_points))
        phases |= price_columns(prices, self._phase_points)
        return {
            **({"phases": phases} if feeder.has_phases else {}),
            **_controls(plan),
            **({"envelopes": self._envelopes(plan)} if clearing.envelope_kw.size else {}),
            **self._offers(plan),
            "days": {name: [value] for name, value in _day_row(plan).items()},
            "system": _each_step(plan, {}, 1)
            | _device_totals(plan)
            | {
                "price": plan.forecast.price_per_mwh,
                "outdoor_c": plan.forecast.outdoor_c,
                "energy_price": prices.energy[:, 0],
                "import_kw": clearing.import_kw,
                "loss_kw": clearing.loss_kw,
                "relaxation_gap_kw": clearing.relaxation_gap_kw,
                "passive_kw": passive_kw.sum(axis=1),
                "socp_exact": clearing.socp_exact,
                "audited": clearing.audited,
            },
            "buses": _each_step(plan, {"bus": self._buses}, len(self._buses))
            | price_columns(prices, slice(len(self._buses)))
            | {"passive_kw": per_bus(feeder, passive_kw)},
            "devices": _each_step(plan, self._devices, len(plan.setup.devices))
            | {
                "scheduled_kw": clearing.device_kw.T,
                "scheduled_kvar": (plan.fleet.fixed_kvar() + clearing.traded_kvar).T,
            },
            "rounds": _transposed(Round, clearing.rounds)
            | {"date": [plan.day.date] * rounds, "round": np.arange(1, rounds + 1)},
            "binding": _events(plan, Binding, clearing.binding)
            | {"phase": _phases([limit.phase for limit in clearing.binding])},
            "violations": _violations(plan, clearing.violations, []),
        }

    def _envelopes(self, plan: Plan) -> Columns:
        export_kw, import_kw = plan.clearing.envelope_kw
        limits = {"import_limit_kw": import_kw.T, "export_limit_kw": export_kw.T}
        return _each_step(plan, self._prosumers, len(import_kw)) | limits

    def _offers(self, plan: Plan) -> dict[str, Columns]:
        if not np.ndim(markup := plan.clearing.terms.offer_markup_per_mwh):
            return {}
        rows = _each_step(plan, self._prosumers, np.shape(markup)[1])
        return {"offers": rows | {"price_per_mwh": plan.forecast.price_per_mwh[:, None] + markup}}

    def _happened(self, plan: Plan, actuals: Actuals, verdict: Verdict) -> dict[str, Columns]:
        scheduled, actual = actuals.scheduled_flow, actuals.actual_flow
        feeder, passive_kw = plan.setup.feeder, drawn_kw(_passive_forecast_kw(plan), scheduled)
        broken = worst_phases(feeder, verdict.scheduled, scheduled)
        broken += worst_phases(feeder, verdict.actual, actual)
        price, phases = plan.clearing.terms.deviation_per_mwh, {}
        if feeder.has_phases:
            billed = {"deviation_price": price[:, self._phase_points]}
            phases = {"phases": phase_voltages(feeder, scheduled, actual) | billed}
        return phases | {
            "days": {
                "status": [verdict.status],
                "max_voltage_violation_pu": [verdict.max_voltage_violation_pu],
                "max_overload_percent": [verdict.max_overload_percent],
                "diverged_flows": [verdict.diverged_flows],
                "notes": ["\n".join([*verdict.faults, *plan.clearing.notes, *verdict.notes])],
            },
            "system": {
                "passive_kw": passive_kw.sum(axis=1),
                "ac_import_kw": scheduled.import_kw,
                "ac_loss_kw": scheduled.loss_kw,
                "ac_converged": scheduled.converged,
                "actual_import_kw": actual.import_kw,
                "actual_loss_kw": actual.loss_kw,
                "actual_converged": actual.converged,
            },
            "buses": {
                "vm_pu": scheduled.vm_pu,
                "actual_vm_pu": actual.vm_pu,
                "passive_kw": per_bus(feeder, passive_kw),
                "deviation_price": price[:, : len(self._buses)],
                "actual_passive_kw": per_bus(feeder, actuals.passive_kw),
            },
            "lines": _each_step(plan, self._lines, len(self._lines["line"]))
            | {
                "p_kw": scheduled.p_kw,
                "q_kvar": scheduled.q_kvar,
                "loading_percent": scheduled.loading_percent,
                "actual_loading_percent": actual.loading_percent,
            },
            "devices": {"actual_kw": actuals.actual_kw, "actual_kvar": actuals.actual_kvar}
            | state_columns(plan.setup.devices, actuals.state),
            "violations": _violations(plan, verdict.scheduled, verdict.actual)
            | {"phase": _phases(broken)},
        }


def _as_billed(plan: Plan) -> Plan:
    setup = plan.setup
    if plan.day.problem.community is None or not setup.method.sets_local_prices:
        return plan
    day = setup.problem(plan.day, plan.forecast)
    return replace(plan, clearing=at_retail_prices(plan.clearing, day, setup.settings))


def _day_row(plan: Plan) -> dict[str, Any]:
    clearing, gap = plan.clearing, plan.clearing.gap
    return {
        "date": plan.day.date,
        "status": clearing.status,
        "method": plan.setup.method.name,
        "settlement": clearing.terms.rule,
        "cost": clearing.cost,
        "purchase_cost": clearing.purchase_cost,
        "fee_cost": clearing.fee_cost,
        "loss_cost": clearing.loss_cost,
        "device_cost": clearing.device_cost,
        "outer_rounds": len(clearing.rounds),
        "inner_rounds": sum(outer.inner_rounds for outer in clearing.rounds),
        "clearing_seconds": clearing.clearing_seconds,
        "optimality_gap": gap.total,
        "prosumer_gap": gap.prosumers.sum(),
        "lmo_gap": gap.lmo,
        "dso_gap": gap.dso,
        "gap_is_local": bool(gap.is_local),
        "binary_gap": clearing.binary_gap,
        "margin_cost": clearing.margin_cost,
        "soft_limits": bool(clearing.has_soft_limits),
        **clearing.traffic._asdict(),
        "max_relaxation_gap_kw": np.fmax.reduce(clearing.relaxation_gap_kw),
        "notes": "\n".join(clearing.notes),
    }


def _device_totals(plan: Plan) -> Columns:
    totals = {name: np.zeros(len(plan.day)) for name in DEVICE_TOTALS}
    for group in plan.fleet.groups:
        power_kw = plan.clearing.device_kw[group.rows]
        totals[f"{group.name}_kw"] += power_kw.sum(axis=0)
        totals |= group.total_kw(power_kw)
    return totals | {"traded_kvar": plan.clearing.traded_kvar.sum(axis=0)}


def _controls(plan: Plan, actual_taps: Sequence[Ints] | None = None) -> dict[str, Columns]:
    """In each step, the study's own tap changers come last."""
    feeder, taps = plan.setup.feeder, plan.clearing.taps
    settings = plan.setup.controls(plan.day).settings or [()] * len(taps)
    names = [stand.name for stand in settings[0]]
    names += [feeder.lines.names[changer.line] for changer in feeder.tap_changers]
    if not names:
        return {}
    held = np.array([[stand.position for stand in setting] for setting in settings], float)
    columns = {"position": np.hstack([held, taps])}
    if actual_taps is not None:
        columns["actual_position"] = np.hstack([held, actual_taps or taps])
    return {"controls": _each_step(plan, {"element": _texts(names)}, len(names)) | columns}


def _passive_forecast_kw(plan: Plan) -> Floats:
    return plan.setup.passive(plan.day, plan.forecast).kw


def _each_step(plan: Plan, labels: dict[str, pa.Array], count: int) -> Columns:
    """The keys of a table with `count` rows a step. Every step shares one copy of the labels."""
    steps = len(plan.day)
    repeated = {name: pa.chunked_array([values] * steps) for name, values in labels.items()}
    return repeated | {"time": np.repeat(_epoch_ns(plan), count)}


def _epoch_ns(plan: Plan) -> Any:
    return plan.day.times.values.astype("datetime64[ns]").view(np.int64)


def _violations(plan: Plan, scheduled: list[Violation], actual: list[Violation]) -> Columns:
    basis = ["schedule"] * len(scheduled) + ["actual"] * len(actual)
    return _events(plan, Violation, [*scheduled, *actual]) | {"basis": basis}


def _events(plan: Plan, kind: Any, events: Sequence[Any]) -> Columns:
    columns = _transposed(kind, events)
    steps = np.array(columns["step"], dtype=np.int64)
    return columns | {"time": _epoch_ns(plan)[steps], "element": _texts(columns["element"])}


def _transposed(kind: Any, rows: Sequence[Any]) -> Columns:
    return {name: [getattr(row, name) for row in rows] for name in kind._fields}


def _texts(labels: Labels | list[Any]) -> pa.Array:
    return pa.array([str(label) for label in labels], pa.string())


def _phases(labels: Labels | list[str]) -> pa.Array:
    return _texts([label or ALL_PHASES for label in labels])
