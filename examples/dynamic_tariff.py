"""A method of your own: a network tariff that rises in the hours in which the feeder would be full.

Run it with `python examples/dynamic_tariff.py STUDY DIR`, such as on the example winter-street.
"""

import sys

import twoloop

PASSES = 12
STEP_PER_MWH = 4.0


class DynamicTariff(twoloop.Method):
    def clear(self, day):
        price = day.price_per_mwh
        for _ in range(PASSES):
            loading_percent = day.flow(day.answer(price)).loading_percent.max(axis=1)
            price = price + STEP_PER_MWH * (loading_percent > 100)
        return twoloop.Offer(price_per_mwh=price)


if __name__ == "__main__":
    study, out = sys.argv[1:]
    rivals = ["unmanaged", "wholesale", "market"]
    table = twoloop.assess(study, out, policies=rivals, methods=[DynamicTariff("dynamic tariff")])
    print(table.attrs["summary"])
