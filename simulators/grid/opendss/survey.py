"""Reads a solved circuit out of the engine."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from simulators.grid.opendss.records import (
    CONSTANT_POWER,
    Consumer,
    Part,
    Shape,
    Solved,
    Survey,
    Winding,
)

PRODUCERS = ("generator", "pvsystem", "storage", "indmach012")
CONTROLS = (
    "regcontrol", "capcontrol", "invcontrol", "expcontrol", "storagecontroller", "gendispatcher",
    "relay", "recloser", "fuse", "swtcontrol",
)  # fmt: skip
TRANSFORMERS = ("transformer", "autotrans")
_PARTS = ("line", "reactor", "capacitor", *TRANSFORMERS)
# The powers of the voltage that kW and kvar follow, by the load's model.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_DEFAULT_NORMAL_PER_KVA = 1.1
CONTROLS_OFF = -1


def each(circuit: Any, *kinds: str) -> Iterator[str]:
    """Makes every enabled element of these classes the active one in turn."""
    for kind in kinds:
        circuit.SetActiveClass(kind)
        for name in circuit.ActiveClass.AllNames if circuit.ActiveClass.Count else ():
            circuit.SetActiveElement(f"{kind}.{name}")
            if circuit.ActiveCktElement.Enabled:
                yield f"{kind}.{name}"


def value(circuit: Any, key: str) -> str:
    return circuit.ActiveCktElement.Properties(key).Val


def listed(circuit: Any, key: str) -> list[str]:
    return value(circuit, key).strip("[] ").replace(",", " ").split()


def survey(circuit: Any, solved: Solved, modes: Sequence[str]) -> Survey:
    """Of an element's shapes, that of the first of `modes` counts."""
    base_kv = {}
    for index in range(circuit.NumBuses):
        circuit.SetActiveBusi(index)
        base_kv[circuit.ActiveBus.Name.lower()] = circuit.ActiveBus.kVBase
    sources, source_volts, source_kv, shaped = [], [], [], []
    for name in each(circuit, "vsource"):
        sources.append(source := part(circuit, name))
        count, element = source.nodes.shape[1], circuit.ActiveCktElement
        amperes, volts = (x.view(complex)[:count] for x in (element.Currents, element.Voltages))
        source_volts.append(volts - np.linalg.solve(source.admittance[:count, :count], amperes))
        source_kv.append(float(value(circuit, "basekv")) / (3**0.5 if count > 1 else 1))
        shaped += [name] if _course(circuit, name, modes)[0] else []
    consumers, unfollowed = [], []
    for name in each(circuit, "load", *PRODUCERS):
        read = _load if name.startswith("load") else _producer
        consumers.append(read(circuit, name, *_course(circuit, name, modes)))
        keys = ["duty"] * (not consumers[-1].shape) + ["cvrcurve"] * (read is _load)
        unfollowed += [f"{name} ({key})" for key in keys if value(circuit, key)]
    is_off = circuit.Solution.ControlMode == CONTROLS_OFF
    return Survey(
        solved=solved,
        base_kv=base_kv,
        parts=[part(circuit, name) for name in each(circuit, *_PARTS)],
        sources=sources,
        source_volts=source_volts,
        source_kv=source_kv,
        consumers=consumers,
        shapes={name: _shape(circuit, name) for name in {c.shape for c in consumers} - {""}},
        controls=[] if is_off else list(each(circuit, *CONTROLS)),
        band_pu=(circuit.Settings.NormVminpu, circuit.Settings.NormVmaxpu),
        shaped_sources=shaped,
        unfollowed=unfollowed,
        idle_volts=solved.volts,
    )


def part(circuit: Any, name: str) -> Part:
    """The active element."""
    element = circuit.ActiveCktElement
    nodes = element.NodeRef.astype(np.int64).reshape(element.NumTerminals, -1) - 1
    admittance = element.Yprim.view(complex).reshape(nodes.size, nodes.size).T
    windings = _windings(circuit, name) if name.startswith(TRANSFORMERS) else ()
    return Part(name, nodes, element.NumPhases, admittance, element.NormalAmps, windings)


def _windings(circuit: Any, name: str) -> tuple[Winding, ...]:
    kvs, kvas, conns = (listed(circuit, key) for key in ("kvs", "kvas", "conns"))
    # The nameplate is the rating, unless the file states one. OpenDSS's own is 110 % of it.
    share = float(value(circuit, "normhkva")) / float(kvas[0])
    if abs(share - _DEFAULT_NORMAL_PER_KVA) < 1e-6 and not _states_rating(circuit, name):
        share = 1.0
    windings = []
    for number, (kv, kva, conn) in enumerate(zip(kvs, kvas, conns, strict=True), 1):
        is_earthed = False
        if name.startswith("transformer") and conn == "wye":
            circuit.Transformers.Name = name.partition(".")[2]
            circuit.Transformers.Wdg = number
            is_earthed = circuit.Transformers.Rneut >= 0
        windings.append(Winding(float(kv), float(kva) * share, conn == "delta", is_earthed))
    return tuple(windings)


def _states_rating(circuit: Any, name: str) -> bool:
    """The engine's JSON holds only the properties that were set."""
    code = value(circuit, "xfmrcode") if name.startswith("transformer") else ""
    stated = circuit.ActiveDSSElement.ToJSON()
    if code:
        circuit.SetActiveClass("xfmrcode")
        circuit.ActiveClass.Name = code
        stated += circuit.ActiveDSSElement.ToJSON()
        circuit.SetActiveElement(name)
    return '"normhkva"' in stated.lower()


def _load(circuit: Any, name: str, mode: str, shape: str) -> Consumer:
    load, element = circuit.Loads, circuit.ActiveCktElement
    load.Name = name.partition(".")[2]
    model, status = int(load.Model), int(load.Status)
    if model == 8:
        shares = np.resize(np.append(load.ZIPV, np.zeros(6)), 6).reshape(2, 3).T.tolist()
        terms = tuple((p, q, 2.0 - i, 2.0 - i) for i, (p, q) in enumerate(shares) if p or q)
    else:
        p, q = _EXPONENTS.get(model, (load.CVRwatts, load.CVRvars))
        terms = ((1.0, 1.0, p, q),)
    multiplier = 1.0 if status else circuit.Solution.LoadMult
    return Consumer(
        name=name,
        nodes=element.NodeRef.astype(np.int64) - 1,
        phases=element.NumPhases,
        is_delta=load.IsDelta,
        kv=load.kV,
        kva=complex(load.kW * multiplier, load.kvar * (1.0 if model in (6, 7) else multiplier)),
        terms=terms,
        band_pu=(load.Vminpu, load.Vmaxpu),
        mode=mode,
        shape=shape,
        ratings={},
        is_fixed=status == 1,
        is_plain=status == 0 or circuit.Solution.LoadMult == 1,
        model=model,
    )


def _producer(circuit: Any, name: str, mode: str, shape: str) -> Consumer:
    element = circuit.ActiveCktElement
    return Consumer(
        name=name,
        nodes=element.NodeRef.astype(np.int64) - 1,
        phases=element.NumPhases,
        is_delta=value(circuit, "conn").lower() == "delta",
        kv=float(value(circuit, "kv")),
        kva=complex(element.Powers.view(complex).sum()),
        terms=CONSTANT_POWER,
        band_pu=(0.0, np.inf),
        mode=mode,
        shape=shape,
        ratings=_ratings(circuit, name.partition(".")[0]),
        is_plain=name.startswith("indmach012"),
        model=0 if name.startswith("indmach012") else int(value(circuit, "model")),
    )


def _ratings(circuit: Any, kind: str) -> dict[str, float]:
    def number(key: str) -> float:
        return float(value(circuit, key))

    if kind != "storage":
        return {"kva": number("kva")} if kind in ("pvsystem", "generator") else {}
    kw, kwh = number("kwrated"), number("kwhrated")
    return {
        "min_kw": -kw,
        "max_kw": kw,
        "kva": number("kva"),
        "kwh": kwh,
        "min_kwh": kwh * number("%reserve") / 100,
        "soc_percent": number("%stored"),
        "efficiency_percent": (number("%effcharge") * number("%effdischarge")) ** 0.5,
    }


def _course(circuit: Any, name: str, modes: Sequence[str]) -> tuple[str, str]:
    """The solution in which the active element's power varies, and its shape there."""
    kind = name.partition(".")[0]
    for mode in modes:
        if value(circuit, mode) or (kind == "pvsystem" and value(circuit, f"t{mode}")):
            return mode, (value(circuit, mode) or value(circuit, "daily")).lower()
    is_dispatched = kind == "storage" or (
        kind == "generator" and float(value(circuit, "dispvalue"))
    )
    return modes[0] if is_dispatched else "", ""


def _shape(circuit: Any, name: str) -> Shape:
    shape = circuit.LoadShapes
    shape.Name = name
    p, q = np.array(shape.Pmult if shape.Npts else [1.0]), np.array(shape.Qmult)
    has_q = len(q) == len(p) and (len(q) > 1 or q.any())  # without one, the engine gives a 0
    hours = np.array(shape.TimeArray)
    is_stepped = circuit.ActiveDSSElement.Properties("interpolation").Val.lower() == "edge"
    return Shape(shape.HrInterval, hours, p, q if has_q else None, shape.UseActual, is_stepped)
