"""Costs, imports, bills and convergence. Money is in the study's currency."""

from deploy.dashboards.panels import (
    INTERVAL,
    KW,
    MONEY,
    PRICE,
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

_PARTS_OF_BILL = {
    "Energy": "sum(energy_cost)",
    "Deviation": "sum(deviation_cost)",
    "Reactive power": "sum(reactive_cost)",
    "Network tariff": "sum(network_charge)",
    "Peak tariff": "sum(peak_charge)",
    "Compensation received": "sum(compensation)",
}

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
        stat(
            label,
            f"A part of the bills at the selected buses. {_WHOLE_DAYS}",
            Query("bills", {label: value}, at="bus"),
            MONEY,
            2,
        )
        for label, value in _PARTS_OF_BILL.items()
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
                    **_PARTS_OF_BILL,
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
                        *("status", "method", "settlement", "cost", "outer_rounds", "inner_rounds"),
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
