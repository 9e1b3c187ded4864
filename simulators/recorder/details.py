"""Columns that no figure needs, but that explain a day to whoever reads its report."""

from typing import Any

import numpy as np

from market.devices.kinds import KINDS
from market.devices.pv import Panels
from simulators.recorder.phases import fullest_phases
from simulators.recorder.record import Actuals, Plan


def details(plan: Plan, actuals: Actuals) -> dict[str, dict[str, Any]]:
    feeder, terms = plan.setup.feeder, plan.clearing.terms
    is_pv = plan.setup.devices.kind == KINDS.index(Panels)
    unused_kw = np.maximum(actuals.actual_kw - actuals.unchanged_kw, 0)[:, is_pv]
    return {
        "system": {
            "actual_pv_curtailed_kw": unused_kw.sum(axis=1),
            "import_markup": terms.import_markup + plan.fleet.forecasts.tariff.network_per_mwh,
            "export_markup": terms.export_markup,
        },
        "lines": {
            "fullest_phase": fullest_phases(feeder, actuals.scheduled_flow),
            "actual_fullest_phase": fullest_phases(feeder, actuals.actual_flow),
        },
    }
