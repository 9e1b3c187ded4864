"""A device of your own: an electrolyser that fills a tank, from which a bus depot refuels.

Run it with `python examples/electrolyser.py`. It joins the built-in week for three days.
"""

import cvxpy as cp
import numpy as np

import twoloop

KG_PER_KWH = 1 / 55
DEMAND_KG_PER_HOUR = 3.0
TANK_KG = 24.0
RAMP_KW_PER_HOUR = 100.0
WEAR_PER_KWH = 0.005


class Electrolyser(twoloop.Device):
    # What carries over from day to day.
    tank_kg = TANK_KG / 2
    last_kw = 150.0

    def model(self, day, power_kw):
        tank_kg = self.tank_kg + cp.cumsum(self.gain_kg(day, power_kw))
        ramp_kw = cp.diff(cp.hstack([self.last_kw, power_kw]))
        constraints = [
            power_kw >= 0,
            cp.abs(ramp_kw) <= RAMP_KW_PER_HOUR * day.step_hours,
            tank_kg >= 0,
            tank_kg <= TANK_KG,
            tank_kg[-1] >= TANK_KG / 2,
        ]
        return WEAR_PER_KWH * power_kw * day.step_hours, constraints

    def end_day(self, day, power_kw):
        self.tank_kg += np.sum(self.gain_kg(day, power_kw))
        self.last_kw = power_kw[-1]

    def gain_kg(self, day, power_kw):
        return (KG_PER_KWH * power_kw - DEMAND_KG_PER_HOUR) * day.step_hours


if __name__ == "__main__":
    plant = Electrolyser("electrolyser", prosumer="depot", kw=400, bus=12)
    results = twoloop.run(days=3, devices=[plant])
    print(results.devices.query("prosumer == 'depot'")[["time", "actual_kw"]].round(1))
    print(results.summary())
