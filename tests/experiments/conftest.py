import pytest

FEEDER = """\
from_bus,to_bus,r_ohm,x_ohm,load_kw,load_kvar,base_kv
1,2,3,2,20,8,10
2,3,6,3,30,10,10
2,4,5,3,20,8,10
"""
DEVICES = """\
prosumer,bus,device,kind,kw,cost_per_mwh,kwh
anna,3,roof,pv,30,1,
anna,3,store,battery,150,2,300
ben,4,home,load,10,,
"""
GENERATED = '[time]\ndays = 1\nlookahead_hours = 0\n[feeder]\nsource = "feeder.csv"\n'
# Charging flat out overloads the line, and resting does not.
CONGESTED = (
    GENERATED
    + 'ratings = [{ from_bus = 2, to_bus = 3, kva = 90 }]\n[prosumers]\ndevices = "devices.csv"\n'
)


def write_study(folder, text=CONGESTED):
    for name, content in (("feeder.csv", FEEDER), ("devices.csv", DEVICES), ("study.toml", text)):
        (folder / name).write_text(content)
    return folder / "study.toml"


def written_at(folder):
    return {file: file.stat().st_mtime_ns for file in folder.rglob("*.parquet")}


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)
