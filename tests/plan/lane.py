"""A lane whose transformer and cable both hold a depot back, and plans without a cluster."""

import pytest

from scenarios.studies.batch.batches import Batches

DEVICES = """\
prosumer,bus,kind,kw,kwh,initial_kwh,arrive,depart,trip_kwh,discharge_kw
depot,Depot,ev,60,600,500,22:00,04:00,240,0
farm,Farm,load,3,,,,,,
"""
MEASURES = """
[measures."100 kVA"]
cost = 8000
feeder.upgrades = [{ from_bus = "Grid", to_bus = "Station", kva = 100 }]
[measures."160 kVA"]
cost = 9000
feeder.upgrades = [{ from_bus = "Grid", to_bus = "Station", kva = 160 }]
[measures."depot cable"]
cost = 6000
life_years = 30
feeder.upgrades = [{ from_bus = "Station", to_bus = "Depot", parallel = 3 }]
[measures."farm cable"]
cost = 500
feeder.upgrades = [{ from_bus = "Station", to_bus = "Farm", parallel = 2 }]
"""


def feeder(kva=40, to_depot=1, to_farm=1):
    lines = [
        ("Grid", "Station", 0.06, 0.15, 40, kva / 40, 0, ""),
        ("Station", "Gate", 0.03, 0.01, 30, to_depot, 0, 0.05),
        ("Gate", "Depot", 0.03, 0.01, 30, to_depot, 0, 0.07),
        ("Station", "Farm", 0.03, 0.01, 30, to_farm, 8, 0.1),
    ]
    rows = [
        f"{a},{b},{r / n},{x / n},{rating * n},{kw},0,0.4,{km}"
        for a, b, r, x, rating, n, kw, km in lines
    ]
    head = "from_bus,to_bus,r_ohm,x_ohm,rating_kva,load_kw,load_kvar,base_kv,length_km"
    return "\n".join([head, ",Grid,,,,0,0,20,", *rows])


def lane(folder, keys="", days=1, **sizes):
    folder.mkdir(exist_ok=True)
    (folder / "feeder.csv").write_text(feeder(**sizes))
    (folder / "devices.csv").write_text(DEVICES)
    lines = [f"time = {{ start = 2025-01-13, days = {days} }}", "feeder.source = 'feeder.csv'"]
    lines += ["prosumers.devices = 'devices.csv'", keys]
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"


@pytest.fixture(scope="module")
def ran():
    """Runs the jobs in this process, and lists their names."""
    names = []

    def here(_, task, jobs):
        for name, content in jobs:
            names.append(name)
            yield name, task(name, content)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Batches, "map", here)
        yield names
