from pathlib import Path

import numpy as np
import pytest

from market.errors import InputError
from scenarios.inputs.feeders.opendss.read import read_opendss
from scenarios.inputs.feeders.options import FeederOptions

HAMLET = Path(__file__).with_name("hamlet") / "Master.dss"
SMALL = """New Circuit.small basekv=11 bus1=a
New Line.ab bus1=a bus2=b r1=0.5 x1=0.3 r0=0.5 x0=0.3 c1=0 c0=0 length=2
New Load.home bus1=b kv=11 kw=100 kvar=30
Set VoltageBases=[11]
CalcVoltageBases
"""


def read(path, **keys):
    return read_opendss(path, FeederOptions(**keys))


def small(folder, more="", **keys):
    """The two-bus feeder, with more statements from line 6 on."""
    (folder / "small.dss").write_text(SMALL + more, encoding="utf-8")
    return read(folder / "small.dss", **keys)


def refusal(folder, more, **keys):
    with pytest.raises(InputError) as caught:
        small(folder, more, **keys)
    return str(caught.value)


def nominal_kva(feeder):
    return feeder.load_kw - feeder.generation_kw + 1j * (feeder.load_kvar - feeder.generation_kvar)


def by_opendss_alone(path, *statements):
    """The engine's own reading of a trusted file: every node's voltage, and the circuit."""
    import dss

    dss.DSS.AllowChangeDir = False
    engine = dss.DSS.NewContext()
    engine.AllowForms = False
    lines = path.read_text().replace("parts\\CODES", "Parts/Codes").splitlines()
    for line in [*lines, *statements]:
        word, _, rest = line.partition(" ")
        if word.lower() == "redirect":
            engine.Text.Command = f'redirect "{path.parent / rest}"'
        elif word.lower() not in ("show", "plot", "buscoords"):
            engine.Text.Command = line
    circuit = engine.ActiveCircuit
    volts = np.array(circuit.AllBusVolts).view(complex)
    return dict(zip(circuit.AllNodeNames, volts, strict=True)), circuit
