"""Losses, voltages and loadings by AC power flow, as scheduled and as they happened."""

from deploy.dashboards.panels import INTERVAL, KW, VOLTAGE, Json, Query, chart, stat, table

TITLE = "Losses and grid health"
_NO_RATING = "No line or transformer has a rating"
_ON_PHASES = "A bus with several phases counts as its lowest; the dashboard Phases has each."
_LOADINGS = {"Scheduled": "max(loading_percent)", "Actual": "max(actual_loading_percent)"}
VOLTAGES = {
    "Lowest, scheduled": "min(vm_pu)",
    "Lowest, actual": "min(actual_vm_pu)",
    "Highest, scheduled": "max(vm_pu)",
    "Highest, actual": "max(actual_vm_pu)",
}


def _voltage(label: str) -> Json:
    query = Query("buses", {label: VOLTAGES[label]}, at="bus")
    return stat(
        label.replace(",", " voltage,"), f"At the selected buses. {_ON_PHASES}", query, VOLTAGE, 4
    )


def _loading(label: str) -> Json:
    about = "Of any rated line or transformer. Red from 100.1 %."
    query = Query("lines", {label: _LOADINGS[label]})
    return stat(
        f"Highest loading, {label.lower()}", about, query, "percent", 1, 100.1, empty="No rating"
    )


ROWS = [
    [*map(_voltage, VOLTAGES), *map(_loading, _LOADINGS)],
    [
        stat(
            "Mean loss, actual",
            "By AC power flow on what happened.",
            Query("system", {"Mean": "mean(actual_loss_kw)"}),
            KW,
            1,
        ),
        stat(
            "Voltage beyond its limit, scheduled",
            "The largest excess on any day that the range touches. Red from 0.0001 p.u.",
            Query("days", {"Excess": "max(max_voltage_violation_pu)"}),
            VOLTAGE,
            4,
            0.0001,
        ),
        stat(
            "Overload, scheduled",
            "The largest loading beyond 100 % on any day that the range touches. Red from 0.1 %.",
            Query("days", {"Excess": "max(max_overload_percent)"}),
            "percent",
            1,
            0.1,
        ),
        stat(
            "Diverged power flows",
            "Flows without an AC solution, on the days that the range touches.",
            Query("days", {"Flows": "sum(diverged_flows)"}),
            "none",
            0,
            1,
        ),
    ],
    [
        chart(
            "Voltage range of the feeder",
            f"The lowest and the highest bus. {_ON_PHASES}",
            VOLTAGE,
            Query("buses", VOLTAGES, INTERVAL),
        ),
        chart(
            "Highest loading in the feeder",
            "Of any rated line or transformer.",
            "percent",
            Query("lines", _LOADINGS, INTERVAL),
            empty=_NO_RATING,
        ),
    ],
    [
        chart(
            "Actual voltage at the selected buses",
            "By AC power flow on what happened.",
            VOLTAGE,
            Query(
                "buses",
                {"Voltage": "mean(actual_vm_pu)"},
                INTERVAL,
                "bus",
                at="bus",
                alias="Bus $tag_bus",
            ),
        ),
        chart(
            "Power in the lines that feed the selected buses",
            "Positive away from the substation, as scheduled.",
            KW,
            Query("lines", {"kW": "mean(p_kw)"}, INTERVAL, "line", at="to_bus", alias="$tag_line"),
        ),
    ],
    [
        table(
            "Lines and transformers by loading",
            "Peaks over the time range. Power is as scheduled. Without a rating, no loading.",
            Query(
                "lines",
                {f"{label} %": value for label, value in _LOADINGS.items()}
                | {"Highest kW": "max(p_kw)", "Lowest kW": "min(p_kw)"},
                "line",
            ),
            1,
            "Actual %",
        ),
        table(
            "Selected buses by voltage, in p.u.",
            f"Extremes over the time range. {_ON_PHASES}",
            Query("buses", VOLTAGES, "bus", at="bus"),
            4,
            "Lowest, actual",
            rising=True,
        ),
    ],
    [
        chart(
            "Losses: market against AC",
            "The first two lie on top of each other where the market's model is exact.",
            KW,
            Query(
                "system",
                {
                    "Market": "mean(loss_kw)",
                    "AC, scheduled": "mean(ac_loss_kw)",
                    "AC, actual": "mean(actual_loss_kw)",
                },
                INTERVAL,
            ),
        ),
        chart(
            "Relaxation gap",
            "Loss that the SOCP shows beyond what the flows cause. Near zero where it is exact."
            " A large value is no real loss: such a step uses the exact AC equations.",
            KW,
            Query("system", {"Gap": "max(relaxation_gap_kw)"}, INTERVAL),
            empty="This feeder has no SOCP",
        ),
    ],
]
