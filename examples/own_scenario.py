"""A mosaik scenario of your own: a fast charger that the market did not plan for.

Run it with `python examples/own_scenario.py`. The charger is an ordinary mosaik simulator. It joins
the first day of the built-in week, and reads the voltage that it causes.
"""

import asyncio

import mosaik
import mosaik_api_v3
import numpy as np

HOUR = 3600  # mosaik counts seconds from the study's first midnight
BUS, CHARGER_KW, BUSY_HOURS = 65, 300.0, (17, 18)


class Charger(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": ["buses"], "attrs": ["bus_kw", "vm_pu"]}
        super().__init__({"type": "time-based", "models": {"Charger": model}})

    def create(self, num, model, buses):
        self.place, self.bus_kw = buses.index(BUS), np.zeros(len(buses))
        return [{"eid": "charger", "type": model}]

    def step(self, time, inputs, max_advance):
        hour = time // HOUR
        (voltages,) = inputs["charger"]["vm_pu"].values()  # of the hour before
        if hour > 15:
            drawn_kw, vm_pu = self.bus_kw[self.place], voltages[self.place]
            print(f"{hour - 1}:00 {drawn_kw:4.0f} kW {vm_pu:.4f} p.u.")
        self.bus_kw[self.place] = CHARGER_KW * (hour in BUSY_HOURS)
        return time + HOUR

    def get_data(self, outputs):
        return {"charger": {"bus_kw": self.bus_kw.copy()}}


SIMULATORS = {
    "Market": {"python": "twoloop:MarketSimulator"},
    "Devices": {"python": "twoloop:DeviceSimulator"},
    "Grid": {"python": "twoloop:GridSimulator"},
    "Charger": {"python": f"{__name__}:Charger"},
}


async def main():
    async with mosaik.AsyncWorld(SIMULATORS) as world:
        # Each of twoloop's simulators also takes study=, a path or a dict.
        market = await (await world.start("Market")).Market()
        physical = await world.start("Devices")
        devices, passive = await physical.Devices(), await physical.PassiveLoads()
        grid = await (await world.start("Grid")).Grid()
        charger = await (await world.start("Charger")).Charger(buses=grid.extra_info["buses"])

        world.connect(market, devices, "schedule_kw")
        world.connect(devices, grid, "bus_kw", "bus_kvar")
        world.connect(passive, grid, "bus_kw", "bus_kvar")
        world.connect(charger, grid, "bus_kw")  # the grid adds up all that it is sent
        world.connect(grid, charger, "vm_pu", time_shifted=True, initial_data={"vm_pu": []})
        await world.run(until=21 * HOUR, print_progress=False)


if __name__ == "__main__":
    asyncio.run(main())
