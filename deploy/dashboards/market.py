"""Costs, schedules, bills and convergence. Money is in the study's currency."""

from deploy.dashboards.panels import (
    INTERVAL,
    KW,
    MONEY,
    PRICE,
    STEP,
    Query,
    chart,
    daily_bars,
    stat,
    table,
)

TITLE = "Market and prosumers"
_WHOLE_DAYS = "Over the whole days that the range touches."
_SAVING = "Saving at these prices"
_SAVING_MEANS = (
    "The saving compares each household with itself, left unmanaged but billed at this run's "
    "prices. It is not a comparison with having no market."
)


def by_kind(value: str) -> Query:
    """Names no kind, so that a user's own appear too."""
    return Query("devices", {"Devices": value}, STEP, "kind", at="bus", alias="$tag_kind")


ROWS = [
    [
        stat(
            "Cost, scheduled",
            f"Wholesale purchase, import fee, loss cost and device costs. {_WHOLE_DAYS}",
            Query("days", {"Cost": "sum(cost)"}),
            MONEY,
            0,
        ),
        stat(
            "Peak import, actual",
            "At all substations.",
            Query("system", {"Peak": "max(actual_import_kw)"}),
            KW,
            2,
        ),
        stat(
            "Prosumers' bills",
            f"At the selected buses. Negative if they earned money. {_WHOLE_DAYS}",
            Query("bills", {"Bills": "sum(bill)"}, at="bus"),
            MONEY,
            0,
        ),
        stat(
            _SAVING,
            f"{_SAVING_MEANS} At the selected buses. {_WHOLE_DAYS}",
            Query("bills", {_SAVING: "sum(saving)"}, at="bus"),
            MONEY,
            0,
        ),
        stat(
            "Most rounds in a day",
            "Rounds between market operator and prosumers.",
            Query("days", {"Rounds": "max(outer_rounds)"}),
            "none",
            0,
        ),
        stat(
            "Mean time to clear a day",
            "From the day's inputs to its schedule and prices.",
            Query("days", {"Seconds": "mean(clearing_seconds)"}),
            "s",
            2,
        ),
    ],
    [
        chart(
            "Import at the substation",
            "Negative while the feeder exports.",
            KW,
            Query(
                "system",
                {
                    "Scheduled": "mean(import_kw)",
                    "Actual": "mean(actual_import_kw)",
                    "Passive customers": "mean(passive_kw)",
                },
                INTERVAL,
            ),
        ),
        chart(
            "Wholesale price",
            "The price at the substation includes the import fee, as far as it applies.",
            PRICE,
            Query(
                "system",
                {"Wholesale": "mean(price)", "At the substation": "mean(energy_price)"},
                INTERVAL,
            ),
        ),
    ],
    [
        chart(
            "Devices at the selected buses",
            "Scheduled power by kind. Drawing from the grid is positive.",
            KW,
            by_kind("sum(scheduled_kw)"),
        ),
        chart(
            "Stored energy at the selected buses",
            "Actual charge at the end of each step.",
            "kwatth",
            by_kind("sum(stored_kwh)"),
            empty="No device stores energy",
        ),
    ],
    [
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
        daily_bars(
            "Cost per day",
            "As scheduled. Sales make the purchase negative.",
            Query(
                "days",
                {
                    "Wholesale purchase": "purchase_cost",
                    "Import fee": "fee_cost",
                    "Loss cost": "loss_cost",
                    "Device costs": "device_cost",
                },
            ),
        ),
        table(
            "Who pays whom",
            f"Each account's items; received if positive. {_WHOLE_DAYS}",
            Query("accounts", {"Amount": "sum(amount)"}, "account", "item"),
            2,
            "Account",
            rising=True,
        ),
    ],
    [
        table(
            "Bills at the selected buses",
            f"{_WHOLE_DAYS} A very large fleet has one row per bus. {_SAVING_MEANS}",
            Query(
                "bills",
                {
                    "Net kWh": "sum(actual_kwh)",
                    "Bill": "sum(bill)",
                    "Device costs": "sum(device_cost)",
                    _SAVING: "sum(saving)",
                },
                "bus",
                "prosumer",
                at="bus",
            ),
            2,
            "Bill",
        ),
    ],
    [
        table(
            "Days",
            "The optimality gap is what all agents together would gain by their best answers to "
            "the prices.",
            Query(
                "days",
                {
                    name.replace("_", " ").capitalize(): name
                    for name in (
                        *("status", "method", "cost", "outer_rounds", "inner_rounds"),
                        *("optimality_gap", "notes"),
                    )
                },
            ),
            None,
            "Time",
            rising=True,
        ),
    ],
]
