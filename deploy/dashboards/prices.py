"""Nodal prices, their spread and their parts, in the study's currency."""

from deploy.dashboards.panels import INTERVAL, PRICE, Json, Query, chart, stat, table

TITLE = "Prices (DLMP)"
_NETWORK_PARTS = {
    part.capitalize(): f"mean(dlmp_{part})" for part in ("loss", "congestion", "voltage")
}


def _at_buses(title: str, about: str, value: str) -> Json:
    query = Query("buses", {title: value}, at="bus")
    return stat(title, f"At the selected buses. {about}".strip(), query, PRICE, 2)


ROWS = [
    [
        stat(
            "Mean wholesale price",
            "Over all steps in the time range.",
            Query("system", {"Mean": "mean(price)"}),
            PRICE,
            2,
        ),
        _at_buses("Mean DLMP", "Not weighted by energy.", "mean(dlmp)"),
        _at_buses("Lowest DLMP", "", "min(dlmp)"),
        _at_buses("Highest DLMP", "", "max(dlmp)"),
        _at_buses("Highest congestion part", "Zero if no rating binds.", "max(dlmp_congestion)"),
        _at_buses("Highest voltage part", "Zero if no voltage floor binds.", "max(dlmp_voltage)"),
    ],
    [
        chart(
            "Wholesale price and the range of DLMPs",
            "The cheapest and the dearest bus of the whole feeder.",
            PRICE,
            Query("system", {"Wholesale": "mean(price)"}, INTERVAL),
            Query("buses", {"Lowest DLMP": "min(dlmp)", "Highest DLMP": "max(dlmp)"}, INTERVAL),
        ),
        chart(
            "DLMP at the selected buses",
            "The cost of one more MWh at the bus.",
            PRICE,
            Query("buses", {"DLMP": "mean(dlmp)"}, INTERVAL, "bus", at="bus", alias="Bus $tag_bus"),
        ),
    ],
    [
        chart(
            "Parts of the DLMP, mean of the selected buses",
            "The four parts add up to the DLMP. Select one bus to see its own.",
            PRICE,
            Query("buses", {"Energy": "mean(dlmp_energy)"} | _NETWORK_PARTS, INTERVAL, at="bus"),
            stacked=True,
        ),
        chart(
            "What the network adds, mean of the selected buses",
            "The DLMP less the price at the substation.",
            PRICE,
            Query("buses", _NETWORK_PARTS, INTERVAL, at="bus"),
            stacked=True,
        ),
    ],
    [
        table(
            "Selected buses by price, per MWh",
            "Over the time range. The three parts are means.",
            Query(
                "buses",
                {"Mean DLMP": "mean(dlmp)", "Highest DLMP": "max(dlmp)"} | _NETWORK_PARTS,
                "bus",
                at="bus",
            ),
            2,
            "Mean DLMP",
        ),
    ],
    [
        chart(
            "Reactive price at the selected buses",
            "The cost of one more Mvarh. Only inverters that trade reactive power are billed it.",
            "suffix: /Mvarh",
            Query(
                "buses",
                {"Mean": "mean(dlmp_reactive)", "Highest": "max(dlmp_reactive)"},
                INTERVAL,
                at="bus",
            ),
        ),
    ],
]
