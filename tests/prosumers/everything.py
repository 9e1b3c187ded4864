"""A study with every kind of device, a log, profiles, limits and a tariff."""

import runpy

from tests.prosumers.street import CHARGER, LOAD, PUMP, street
from tests.shared import ROOT

EXAMPLE = ROOT / "examples" / "electrolyser.py"
_B = {"prosumer": "b", "bus": 4}
_ROWS = [
    LOAD | {"kw": None, "profile": "meter", "flex_share": 0.1, "import_limit_kw": 9},
    LOAD | {"kind": "pv", "kw": None, "profile": "roof", "kva": 4, "export_limit_kw": 2},
    PUMP,
    CHARGER,
    LOAD | _B | {"kind": "battery", "kwh": 8, "kva": 4, "cost_per_mwh": 5},
    LOAD | _B | {"kind": "generator", "cost_per_mwh": 90},
]
_KEYS = """\
tariff.windows = [{ from = "22:00", to = "06:00", network_per_mwh = 10 }]
tariff.peak_per_kw_day = 0.05
market.max_rounds = 1500
actuals = { load_error = 0.05, pv_error = 0.1 }
"""


def everything(folder, days=3):
    stays = [
        f"{at},2024-01-{day} 18:20,2024-01-{day + 1} {until},{kwh}"
        for day in range(14, 30)
        for at, until, kwh in (("a,box", "07:10", 14), ("guest,plug", "15:00", 30))
    ]
    # The meter rises from day to day, so a longer study has a higher peak.
    profiles = {
        "meter": [1 + hour / 100 for hour in range(99)],
        "roof": [0] * 9 + [3] * 6 + [0] * 9,
    }
    return street(folder, *_ROWS, days=days, stays=stays, profiles=profiles, keys=_KEYS)


def electrolyser(**place):
    kind = runpy.run_path(str(EXAMPLE), run_name="example")["Electrolyser"]
    return kind("stack", **{"prosumer": "depot", "kw": 400, "bus": 1} | place)
