"""The result tables: each column's type and meaning, stated once for the code and the docs."""

from typing import NamedTuple

from market.devices.kinds import KINDS, PLURALS

# A new column or table needs no new format: readers fill in what a day lacks.
FORMAT_VERSION = 2
SHARED_FILES_FORMAT = 3  # as 2, but a file may hold several days
# The tables that every run has, and how many columns they had in format 1.
FORMAT_1_WIDTHS = {
    "days": 22, "system": 20, "buses": 12, "lines": 8, "devices": 8,
    "rounds": 6, "binding": 5, "violations": 8, "bills": 13, "accounts": 4,
}  # fmt: skip
# Only some runs have these.
OPTIONAL_TABLES = (
    "phases",
    "controls",
    "envelopes",
    "offers",
    "passive_charges",
    "sharing",
    "members",
)


class Column(NamedTuple):
    name: str
    type: str  # "time", "date", "text", "bus" (as the feeder's ids), "int", "float" or "bool"
    meaning: str
    absent: float | str | None = None  # on days stored before the column existed; None is NaN


def _floats(**meanings: str) -> tuple[Column, ...]:
    return tuple(Column(name, "float", meaning) for name, meaning in meanings.items())


def _zeros(**meanings: str) -> tuple[Column, ...]:
    """Amounts that were zero before they had a column."""
    return tuple(Column(name, "float", meaning, 0.0) for name, meaning in meanings.items())


DEVICE_TOTALS = {
    name: meaning
    for kind in KINDS
    for name, meaning in (
        {f"{kind.name}_kw": f"Scheduled power of {kind.plural}"} | kind.totals
    ).items()
}
_FIRST_TOTALS = ("load_kw", "load_change_kw", "pv_kw", "pv_curtailed_kw", "battery_kw", "ev_kw")

_TIME = Column("time", "time", "Start of the step, in the study's time zone")
_DEVIATION_PRICE = "What a deviation pays: the day's billed price, or that of clearing again"
_DATE = Column("date", "date", "Local date")
ALL_PHASES = "all"
_PHASE = Column(
    "phase", "text", "The prosumer's connection: such as `2`, `1.2` or `all`", ALL_PHASES
)
_PRICE_PARTS = {
    "dlmp_energy": "The price at the substation",
    "dlmp_loss": "Marginal losses, bought and charged at the loss cost",
    "dlmp_congestion": "From binding ratings",
    "dlmp_voltage": "From binding voltage limits",
    "dlmp_reactive": "Cost of one more Mvarh there; billed to inverters that trade it",
}

TABLES: dict[str, tuple[Column, ...]] = {
    "days": (
        _DATE,
        Column("status", "text", "`cleared`, `limits_relaxed` or `not_converged`"),
        Column("method", "text", "The method that cleared the day"),
        *_floats(
            cost="The sum of the next four, as scheduled",
            purchase_cost="Wholesale purchase, less sales",
            fee_cost="Import fee",
            loss_cost="The DSO's cost of losses, on top of buying them",
            device_cost="The prosumers' device costs",
        ),
        Column("outer_rounds", "int", "Rounds between LMO and prosumers"),
        Column("inner_rounds", "int", "Rounds between LMO and DSO, in total"),
        *_floats(
            clearing_seconds="From the day's inputs to its schedule and prices",
            optimality_gap="The sum of the next three, over the horizon",
            prosumer_gap="What the prosumers would gain by their best answers to the prices",
            lmo_gap="The same for the LMO",
            dso_gap="The same for the DSO",
        ),
        Column("gap_is_local", "bool", "The SOCP is inexact, so the gap holds only nearby"),
        *_floats(
            binary_gap="Cost above the relaxation of the binaries, over the horizon",
            max_relaxation_gap_kw="Largest `relaxation_gap_kw`",
            max_voltage_violation_pu="Largest excess over a voltage limit, in AC, as scheduled",
            max_overload_percent="Largest loading beyond 100 %, in AC, as scheduled",
        ),
        Column("diverged_flows", "int", "AC power flows without a solution"),
        Column("notes", "text", "Every fallback and relaxation of the day, one a line"),
        Column("settlement", "text", "`nodal` or `redispatch`: how it was billed", "nodal"),
        *_floats(
            actual_cost="`cost` for what happened: the real import, losses and use of devices",
            unserved_kwh="Sum of the devices' `unserved_kwh`",
            spilled_kwh="Sum of the devices' `spilled_kwh`",
            stored_gain_kwh="Sum of the bills' `stored_gain_kwh`",
        ),
        *_zeros(
            curtailed_kwh="Energy that the guard cut, either way, whether made up later or not",
            margin_cost="What the margins of `market.risk` add to `cost`",
        ),
        Column("curtailed_steps", "int", "Steps in which the guard cut a device", 0),
        Column("recleared_steps", "int", "Steps in which the guard cleared again", 0),
        Column(
            "soft_limits", "bool", "No schedule kept the limits, so prices hold a penalty", False
        ),
        Column(
            "lost_messages", "int", "Exchanges between the LMO and a prosumer that were lost", 0
        ),
        Column("late_messages", "int", "Answers that came after their round", 0),
        Column("silent_prosumers", "int", "Prosumers that fell silent, or were never heard", 0),
        *_floats(stored_value="Sum of the bills' `stored_value`"),
    ),
    "system": (
        _TIME,
        *_floats(
            price="Wholesale price",
            energy_price="Price at the substation: wholesale, plus the fee as far as it applies",
            import_kw="Scheduled import at all substations",
            loss_kw="The market's loss",
            ac_import_kw="The AC check's import for the schedule",
            ac_loss_kw="The AC check's loss for the schedule",
            relaxation_gap_kw="Loss that the SOCP shows for the schedule beyond what flows cause",
            actual_import_kw="The AC check's import for what happened",
            actual_loss_kw="The AC check's loss for what happened",
            passive_kw="Forecast of the feeder's own loads, less its own generators",
        ),
        *_floats(**{name: DEVICE_TOTALS[name] for name in _FIRST_TOTALS}),
        Column("socp_exact", "bool", "The SOCP and the AC equations agree on the prices"),
        Column("ac_converged", "bool", "The flow on the schedule converged; if not, it gives NaN"),
        Column("actual_converged", "bool", "The same for the flow on what happened"),
        *_zeros(
            **{name: text for name, text in DEVICE_TOTALS.items() if name not in _FIRST_TOTALS}
        ),
        *_zeros(traded_kvar="Scheduled reactive power of the inverters, traded or by a curve"),
        *_floats(outdoor_c="Outdoor temperature"),
        *_zeros(curtailed_kw="Power that the guard cut, either way"),
        Column("recleared", "bool", "The guard cleared the coming hours again in this step", False),
        Column("audited", "bool", "The SOCP was solved to check this step", True),
        Column("controls_settled", "bool", "Curves and tap changers really came to rest", True),
        *_floats(
            actual_pv_curtailed_kw="PV output that the sun allowed and that was not used",
            import_markup="What retail prices and the network charge add to the price of import",
            export_markup="What a feed-in price adds to the price of export",
        ),
    ),
    "buses": (
        _TIME,
        Column("bus", "bus", "Id in the feeder's file"),
        *_floats(
            dlmp="Cost of one more MWh at the bus, over all its phases: the sum of the next four",
            **_PRICE_PARTS,
            vm_pu="Voltage in AC for the schedule, of the lowest phase",
            actual_vm_pu="The same for what happened",
            passive_kw="Forecast of the feeder's own loads at the bus, less its own generators",
            actual_passive_kw="What they drew",
            deviation_price=_DEVIATION_PRICE,
        ),
    ),
    "phases": (
        _TIME,
        Column("bus", "bus", "Id in the feeder's file. Only three-phase runs have this table"),
        Column("phase", "text", "`1`, `2` or `3`; `1.2`, `2.3` or `3.1` where there is no earth"),
        *_floats(
            dlmp="Cost of one more MWh on the phase: the sum of the next four",
            **_PRICE_PARTS,
            vm_pu="Voltage by OpenDSS for the schedule",
            actual_vm_pu="The same for what happened",
            unbalance_percent="The bus's negative over positive sequence; NaN without three phases",
            actual_unbalance_percent="The same for what happened",
            deviation_price=_DEVIATION_PRICE,
        ),
    ),
    "controls": (
        _TIME,
        Column("element", "text", "The regulated transformer or the switched capacitor"),
        *_floats(
            position="As scheduled: a tap changer's steps from neutral, a regulator's second "
            "winding's tap over the first's, or a capacitor's steps that are on",
            actual_position="The same for what happened",
        ),
    ),
    "lines": (
        _TIME,
        Column("line", "text", "Name of the line or transformer; parallel ones count as one"),
        Column("from_bus", "bus", "The end nearer the substation"),
        Column("to_bus", "bus", "The far end"),
        *_floats(
            p_kw="Power entering at `from_bus`, in AC, for the schedule",
            q_kvar="Reactive power, likewise",
            loading_percent="Of the rating, at the worse end or conductor; NaN without a rating",
            actual_loading_percent="The same for what happened",
        ),
        Column(
            "fullest_phase",
            "text",
            "The phase with that loading, or `neutral`; `all` if balanced",
            ALL_PHASES,
        ),
        Column("actual_fullest_phase", "text", "The same for what happened", ALL_PHASES),
    ),
    "devices": (
        _TIME,
        Column("prosumer", "text", "Market agent"),
        Column("device", "text", "Name within the agent"),
        Column("kind", "text", ", ".join(f"`{name}`" for name in PLURALS)),
        Column("bus", "bus", "The prosumer's bus"),
        *_floats(
            scheduled_kw="Power in the schedule",
            actual_kw="Power that it drew",
            stored_kwh="Actual charge at the step's end, or what a logged stay has drawn so far",
            scheduled_kvar="Reactive power in the schedule: a load's own, or an inverter's",
            actual_kvar="Reactive power that it drew",
            temperature_c="A heat pump's indoor temperature at the step's end",
        ),
        _PHASE,
        *_floats(
            unserved_kwh="Energy that its owner went without for good: a trip, warmth or load cut",
            spilled_kwh="Free output that was not used, while wholesale was above its cost",
        ),
        *_zeros(curtailed_kw="What the guard took from its power; negative if it was feeding in"),
    ),
    "envelopes": (
        _TIME,
        Column(
            "prosumer", "text", "Market agent. Only methods that limit connections have this table"
        ),
        Column("bus", "bus", "Its bus"),
        *_floats(
            import_limit_kw="The most net power that the DSO lets it draw",
            export_limit_kw="The most that it may feed in",
        ),
    ),
    "offers": (
        _TIME,
        Column("prosumer", "text", "Market agent. Only a method of your own has this table"),
        Column("bus", "bus", "Its bus"),
        *_floats(price_per_mwh="What its import costs and its export earns"),
    ),
    "rounds": (
        _DATE,
        Column("round", "int", "Outer round, from 1"),
        Column("stage", "text", "`relaxation`, `binaries`, `feasibility` or `sketch`"),
        Column("inner_rounds", "int", "Inner rounds within it"),
        *_floats(
            primal_residual_kw="Largest difference at a bus between prosumers' and DSO's power",
            dual_residual_per_mwh="Difference between the prices answered and those published",
        ),
    ),
    "binding": (
        _TIME,
        Column("kind", "text", "`line_rating`, `voltage_low` or `voltage_high`"),
        Column("element", "text", "The line or bus"),
        Column("shadow_price", "float", "What easing the limit by one unit for one hour saves"),
        Column("unit", "text", "`per MVAh` or `per p.u. and hour`"),
        Column("phase", "text", "Where the limit binds; `all` if balanced", ALL_PHASES),
    ),
    "violations": (
        _TIME,
        Column("basis", "text", "`schedule`, or `actual` where forecast errors caused it"),
        Column(
            "kind",
            "text",
            "`line_rating`, `voltage_low`, `voltage_high`, `ev_shortfall`, `comfort` or "
            "`connection_limit`",
        ),
        Column("element", "text", "The line, the bus, the prosumer, or `prosumer/device`"),
        *_floats(
            limit="The limit, or the energy of the trip or stay",
            value="The value reached",
            excess="How far it is beyond the limit",
        ),
        Column("unit", "text", "`kVA`, `p.u.`, `kWh`, `°C` or `kW`"),
        Column("phase", "text", "The worst phase of a grid's limit; else `all`", ALL_PHASES),
    ),
    "bills": (
        _DATE,
        Column("prosumer", "text", "Market agent"),
        Column("bus", "bus", "Its bus"),
        *_floats(
            scheduled_kwh="Net energy in the schedule",
            actual_kwh="Net energy drawn",
            energy_cost="Scheduled energy, at the billed price",
            deviation_cost="Actual less scheduled energy, at `deviation_price`",
            bill="All that it pays: those two, reactive power and tariffs, less compensation and "
            "sharing gain",
            device_cost="Cost of running its devices",
            total_cost="Bill and device cost",
            unmanaged_cost="The same with its devices left alone, still at this run's prices",
            saving="Unmanaged less total cost: the gain from answering this run's prices, and not "
            "the gain from having a market",
            optimality_gap="What it would gain by its best answer to the prices",
        ),
        *_zeros(
            reactive_cost="Its inverters' reactive power at the reactive price; negative if earned",
            network_charge="The tariff on what it imported",
            peak_charge="The tariff on its highest import",
            compensation="Received from the DSO on a day settled by redispatch",
        ),
        _PHASE,
        *_floats(
            unserved_kwh="Energy that it went without",
            stored_gain_kwh="Electricity that its stores and heat stand for at the day's end, "
            "beyond that at the run's start",
            stored_value="That gain, at what its stores paid for electricity on this day",
            month_peak_kw="Its highest import of the month so far",
            unmanaged_month_peak_kw="The same with its devices left alone",
        ),
        *_zeros(sharing_gain="Sum of its `gain` in the table `sharing`"),
    ),
    "sharing": (
        _TIME,
        Column("prosumer", "text", "The member. Only a community has this table"),
        *_floats(
            received_kwh="The part of its import that came from other members",
            given_kwh="The part of its export that went to them",
            price_per_mwh="What members pay each other",
            gain="Money saved against the same powers without a community",
        ),
    ),
    "members": (
        _DATE,
        Column("prosumer", "text", "The member. Only a community has this table"),
        *_floats(
            generated_kwh="Output of its devices, stores aside",
            imported_kwh="What its meter drew",
            exported_kwh="What its meter fed in",
            received_kwh="Sum of that in the table `sharing`",
            given_kwh="Likewise",
            alone_bill="Its bill if nothing were shared, and no device steered for the community",
            alone_total_cost="The same with the cost of running its devices",
            alone_month_peak_kw="Its highest import of the month so far, in that case",
            stored_value="The part of that in `bills` that it would not have alone",
        ),
    ),
    "passive_charges": (
        _DATE,
        Column("bus", "bus", "Its passive customers count as one. Only a tariff gives this table"),
        *_floats(
            network_charge="The tariff on what they imported",
            peak_charge="The tariff on their highest import",
            month_peak_kw="Their highest import of the month so far",
        ),
    ),
    "accounts": (
        _DATE,
        Column(
            "account",
            "text",
            "`prosumers`, `passive`, `other`, `lmo`, `dso`, `retailer`, `wholesale` or `losses`",
        ),
        Column(
            "item",
            "text",
            "`energy`, `deviation`, `purchase`, `fee`, `network_surplus`, `loss_cost`, `reactive`, "
            "`network_charge`, `peak_charge`, `compensation`, `margin` or `sharing`",
        ),
        Column("amount", "float", "Received if positive; each day's amounts add up to zero"),
    ),
}
