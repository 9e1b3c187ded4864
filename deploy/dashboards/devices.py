"""What the prosumers' devices do. Drawing from the grid is positive."""

from deploy.dashboards.panels import INTERVAL, KW, STEP, Query, chart

TITLE = "Devices"
_KVAR = "kvoltampreact"


def _by_kind(value: str) -> Query:
    """Names no kind, so that a user's own appear too."""
    return Query("devices", {"Devices": value}, STEP, "kind", at="bus", alias="$tag_kind")


ROWS = [
    [
        chart(
            "Power by kind at the selected buses",
            "As scheduled.",
            KW,
            _by_kind("sum(scheduled_kw)"),
        ),
        chart(
            "Schedule against what happened, at the selected buses",
            "Net power of all devices.",
            KW,
            Query(
                "devices",
                {"Scheduled": "sum(scheduled_kw)", "Actual": "sum(actual_kw)"},
                STEP,
                at="bus",
            ),
        ),
    ],
    [
        chart(
            "Stored energy at the selected buses",
            "Actual charge at the end of each step.",
            "kwatth",
            _by_kind("sum(stored_kwh)"),
            empty="No device stores energy",
        ),
        chart(
            "Load moved and PV curtailed",
            "Of the whole feeder, as scheduled.",
            KW,
            Query(
                "system",
                {"Change of load": "mean(load_change_kw)", "PV curtailed": "mean(pv_curtailed_kw)"},
                INTERVAL,
            ),
        ),
    ],
    [
        chart(
            "Heat pumps",
            "Electrical power of all in the feeder, as scheduled.",
            KW,
            Query("system", {"Heat pumps": "mean(heat_pump_kw)"}, INTERVAL),
        ),
        chart(
            "Temperature indoors at the selected buses, and outdoors",
            "Indoors is at the end of each step. A very large fleet gives each bus's mean.",
            "celsius",
            Query(
                "devices",
                {
                    "Coldest house": "min(temperature_c)",
                    "Mean house": "mean(temperature_c)",
                    "Warmest house": "max(temperature_c)",
                },
                INTERVAL,
                at="bus",
            ),
            Query("system", {"Outdoors": "mean(outdoor_c)"}, INTERVAL),
            empty="No temperatures",
        ),
    ],
    [
        chart(
            "Traded reactive power",
            "Of all inverters in the feeder, as scheduled. Negative while they supply it.",
            _KVAR,
            Query("system", {"Inverters": "mean(traded_kvar)"}, INTERVAL),
        ),
        chart(
            "Reactive power by kind at the selected buses",
            "What was really drawn: a load's own need, or what an inverter traded.",
            _KVAR,
            _by_kind("sum(actual_kvar)"),
            empty="No reactive power of devices is stored",
        ),
    ],
]
