"""Prices, voltages and unbalance on each phase. Only runs on three-phase feeders have them."""

from deploy.dashboards.grid import VOLTAGES
from deploy.dashboards.panels import INTERVAL, PRICE, VOLTAGE, Json, Query, chart, table

TITLE = "Phases"
_BALANCED = "This run has no phases"
_UNBALANCE = {"Scheduled": "max(unbalance_percent)", "Actual": "max(actual_unbalance_percent)"}


def _by_phase(title: str, about: str, unit: str, values: dict[str, str]) -> Json:
    query = Query("phases", values, INTERVAL, "phase", at="bus", alias="Phase $tag_phase: $col")
    return chart(f"{title} at the selected buses", about, unit, query, empty=_BALANCED)


def _extreme_voltage(extreme: str) -> Json:
    values = {label: value for label, value in VOLTAGES.items() if label.startswith(extreme)}
    about = "To earth, or between two phases where there is no earth."
    return _by_phase(f"{extreme} voltage of each phase", about, VOLTAGE, values)


ROWS = [
    [
        _by_phase(
            "DLMP of each phase",
            "The mean over the buses. Select one bus to see its own.",
            PRICE,
            {"DLMP": "mean(dlmp)"},
        ),
        _by_phase(
            "What limits add to each phase's price",
            "The mean over the buses. Zero while no limit binds.",
            PRICE,
            {"Congestion": "mean(dlmp_congestion)", "Voltage": "mean(dlmp_voltage)"},
        ),
    ],
    [_extreme_voltage("Lowest"), _extreme_voltage("Highest")],
    [
        chart(
            "Highest voltage unbalance at the selected buses",
            "Negative over positive sequence, at buses with three phases.",
            "percent",
            Query("phases", _UNBALANCE, INTERVAL, at="bus"),
            empty="No selected bus has three phases",
        ),
    ],
    [
        table(
            "Phases of the selected buses",
            "Over the time range. Prices are per MWh, and voltages in p.u.",
            Query(
                "phases",
                {"Mean DLMP": "mean(dlmp)", "Highest DLMP": "max(dlmp)"}
                | VOLTAGES
                | {"Actual unbalance %": _UNBALANCE["Actual"]},
                "bus",
                "phase",
                at="bus",
            ),
            3,
            "Lowest, actual",
            rising=True,
        ),
    ],
]
