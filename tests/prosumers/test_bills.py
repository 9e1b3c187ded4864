"""Every item of a bill and of the accounts, from made-up powers and prices."""

from dataclasses import replace

import numpy as np
import pytest

from market.clearing import clear
from market.model.outcome import Terms
from market.settlement.bills import Metered, bill_prosumers, draw_up_accounts
from market.settlement.charges import MonthPeaks, charge
from scenarios.inputs.study.load import load_study
from tests.prosumers.street import LOAD, street

STORE = LOAD | {"kind": "battery", "kwh": 99, "kva": 9, "cost_per_mwh": 10, "cost_per_mvarh": 5}
KEYS = {"time.step_minutes": 30, "time.lookahead_hours": 0, "market.method": "unmanaged"}
KEYS |= {"tariff.network_per_mwh": 30, "tariff.peak_per_kw_day": 0.1}
KEYS |= {"market.import_fee_per_mwh": 8}


def halves(first, second):
    """Twelve hours of each, so that 1 kW at 1 per MWh comes to 0.012."""
    return np.repeat([float(first), second], 24)


def test_a_day_by_hand(tmp_path):
    """The store was to draw 2 kW and give 1, with 1 kvar. It drew 3 and gave 2, with 4 kvar.

    Energy was priced at 100 and reactive power at 20, but 40 and 7 more for deviations.
    """
    study = load_study(street(tmp_path, STORE), KEYS)
    day, everywhere, nothing = study.day(study.dates[0]), np.ones((48, 4)), np.zeros(48)
    prices = (100 * everywhere, 20 * everywhere, nothing, nothing)
    terms = Terms("nodal", *prices, np.array([0.5]), 40 * everywhere, 7 * everywhere)
    planned = {"device_kw": halves(2, -1)[None], "traded_kvar": halves(1, 1)[None]}
    clearing = replace(clear(day, study.settings), terms=terms, **planned)
    real_kw, passive_kw = halves(3, -2)[None], np.outer(halves(1, 1), [0, 0, 0, 1.5])
    flows = (halves(4.75, -0.25), halves(0.25, 0.25))
    metered = Metered(real_kw, halves(4, 4)[None], 0 * real_kw, passive_kw, 0 * passive_kw, *flows)

    bills = bill_prosumers(day.fleet(), clearing, metered, MonthPeaks())
    reactive = 0.024 * (4 * 20 + 3 * 7)
    expected = {
        "energy_cost": 1.2,
        "deviation_cost": 0,
        "reactive_cost": reactive,
        "network_charge": 0.012 * 3 * 30,
        "peak_charge": 0.3,
        "bill": 1.2 + reactive + 1.08 + 0.3 - 0.5,
        "device_cost": 0.012 * 2 * 10 + 0.024 * 4 * 5,
    }
    assert {name: getattr(bills, name).item() for name in expected} == pytest.approx(expected)

    entries = draw_up_accounts(
        bills,
        metered,
        study.settings,
        terms,
        step_hours=0.5,
        price_per_mwh=halves(90, 60),
        passive_forecast_kw=passive_kw / 1.5,
        passive_charges=charge(day.tariff, day.horizon, passive_kw.T, 0.0),
        prosumer_kw=real_kw,
        discount=0.0,
    )
    amounts = {(account, item): amount for account, item, amount in entries}
    expected = {
        ("passive", "energy"): -2.4,
        ("passive", "deviation"): -0.024 * 0.5 * 140,
        ("passive", "network_charge"): -0.024 * 1.5 * 30,
        ("wholesale", "purchase"): 0.012 * (4.75 * 90 - 0.25 * 60),
        ("wholesale", "fee"): 0.012 * 4.75 * 8,
        ("dso", "reactive"): reactive,
    }
    assert {entry: amounts[entry] for entry in expected} == pytest.approx(expected)
    paid = sum(amount for (account, _), amount in amounts.items() if account == "prosumers")
    assert paid == pytest.approx(-bills.bill.item())
