"""A study with no files: a pandapower net, a Series of prices and a DataFrame of devices.

Run it with `python examples/in_memory.py`. A depot's vans share a cable with a workshop.
"""

import numpy as np
import pandapower as pp
import pandas as pd

import twoloop

net = pp.create_empty_network()
grid, station, yard = pp.create_buses(net, 3, vn_kv=[20, 0.4, 0.4])
pp.create_ext_grid(net, grid)
pp.create_transformer(net, grid, station, "0.25 MVA 20/0.4 kV")
pp.create_line(net, station, yard, length_km=0.15, std_type="NAYY 4x50 SE")
pp.create_load(net, yard, p_mw=0.04, q_mvar=0.01)

times = pd.date_range("2025-03-03", periods=24, freq="h", tz="Europe/Berlin")
price = pd.Series(90 - 40 * np.cos((times.hour - 3) * np.pi / 12), times, name="EUR/MWh")

vans = pd.DataFrame({"device": [f"van {n}" for n in range(1, 9)]}).assign(
    prosumer="depot", bus=yard, kind="ev", kw=22, kwh=90, discharge_kw=0
)
vans = vans.assign(arrive="17:00", depart="06:00", trip_kwh=40, initial_kwh=20)

study = {
    "time": {"start": "2025-03-03", "days": 1},
    "feeder": {"source": net},
    "series": {"price": price},
    "prosumers": {"devices": vans},
}

if __name__ == "__main__":
    print(twoloop.check(study))
    day = twoloop.clear_day(study)  # twoloop.run(study) would also simulate and store it
    at_the_yard = day["buses"].query("bus == @yard").set_index("time")
    print(at_the_yard[["dlmp", "dlmp_energy", "dlmp_loss", "dlmp_congestion"]].head(8).round(1))
