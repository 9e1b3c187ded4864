"""From an OpenDSS script to the market's feeder, and the circuit that checks it."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from market.arrays import Ints
from market.errors import InputError
from market.model.circuit import EARTH, Circuit, Sources
from market.model.feeder import Buses, NodalFeeder
from scenarios.inputs.feeders.elements import nominal_powers, with_every_column
from scenarios.inputs.feeders.limits import DEFAULT_V_MAX_PU, DEFAULT_V_MIN_PU
from scenarios.inputs.feeders.opendss import lines
from scenarios.inputs.feeders.opendss.build import survey_script
from scenarios.inputs.feeders.opendss.nodes import Nodes, classify
from scenarios.inputs.feeders.opendss.notes import SCHEDULED, differences
from scenarios.inputs.feeders.opendss.passed import Script
from scenarios.inputs.feeders.opendss.points import Points, is_adrift
from scenarios.inputs.feeders.opendss.script import read_script
from scenarios.inputs.feeders.opendss.shapes import Profiles, mean_share
from scenarios.inputs.feeders.opendss.upgrades import upgrade_script
from scenarios.inputs.feeders.opendss.words import Word, spelled
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.source import FeederSource
from simulators.grid.opendss.network import DssNetwork, Slots
from simulators.grid.opendss.records import Consumer, Survey

_COLUMNS = {"point": np.int64, "role": object, "kw": float, "kvar": float}


def read_opendss(path: Path, options: FeederOptions) -> FeederSource:
    script = read_script(path)
    survey = survey_script(script, path)
    if options.open_lines:
        _open_lines(script, survey, options, path)
        survey = survey_script(script, path)
    if options.upgrades:
        options = upgrade_script(script, survey, options, str(path))
        survey = survey_script(script, path)
    nodes = classify(survey, [])
    if adrift := [consumer.name for consumer in survey.consumers if is_adrift(consumer, nodes)]:
        for name in adrift:
            script.emit("edit", spelled(Word("", name)), "conn=delta")
        survey = survey_script(script, path)
    notes = script.notes
    nodes = classify(survey, notes)
    sources = _sources(survey, nodes, path)
    if not nodes.buses:
        raise InputError(f"{path}: the source has no voltage. Check the circuit's basekv and pu.")
    substations = np.unique(nodes.bus[sources.node])
    branches = lines.branches(survey.parts, nodes, substations, options, str(path))

    points, fed, driven = Points(nodes), dict[int, Consumer](), dict[str, int]()
    points.changed["floating"] += adrift
    shares = {}
    for consumer in survey.consumers:
        share, is_as_given = points.connect(consumer)
        if share:
            fed[len(points.bus) - 1], shares[consumer.name] = consumer, share
        if is_as_given and consumer.name.startswith("load"):
            driven[consumer.name] = len(points.bus) - 1
    profiles = Profiles(script.statements, survey.shapes)
    elements = _elements(survey, fed, shares, profiles, options)
    is_scheduled = any(name.startswith(SCHEDULED) for name in survey.controls)
    slots = Slots(survey.parts, nodes.kept, nodes.base_kv, *branches[2:])
    limits, own_limits = _limits(script, survey, nodes, substations, options)
    feeder = NodalFeeder(
        bus_ids=np.array([bus.name for bus in nodes.buses], dtype=object),
        bus_node=np.arange(len(nodes.buses)),
        bus_limits=limits,
        branches=branches.lines,
        bus_of_point=np.array(points.bus),
        phases_of_point=np.array(points.phases, dtype=object),
        circuit=Circuit((slots.position([]),), sources, points.legs, branches.conductors),
        **nominal_powers(elements, len(points.bus)),
    )
    places = [script.coordinates.get(bus.name, (np.nan, np.nan)) for bus in nodes.buses]
    return FeederSource(
        feeder=feeder,
        net=DssNetwork(
            _without_factors(script.statements, survey), nodes.names, slots, driven,
            is_scheduled=is_scheduled and options.controls == "scheduled",
            load_scale=options.load_scale, power_factor=options.power_factor,
        ),
        net_buses=[],
        terminals=[],
        coordinates=np.where(np.isfinite(places), places, np.nan),
        files=script.files,
        notes=[*differences(survey, nodes, points, fed, options), *notes],
        elements=elements,
        profiles=profiles if profiles.shapes or profiles.played else None,
        own_limits=own_limits,
    )  # fmt: skip


def _open_lines(script: Script, survey: Survey, options: FeederOptions, path: Path) -> None:
    nodes = classify(survey, [])
    known, script.place = lines.gather(survey.parts, nodes), "feeder.open_lines"
    for ends in options.open_lines:
        for part in known[lines.find(known, nodes, ends, "open_lines", str(path))].parts:
            script.emit("disable", spelled(Word("", part)))


def _without_factors(statements: list[str], survey: Survey) -> list[str]:
    """The circuit is built anew each day, and loads' shapes can be most of its text."""
    idle = {f"loadshape.{name}" for name, shape in survey.shapes.items() if not shape.is_actual}
    starts = (statement.split(" ", 2)[:2] for statement in statements)
    return [
        f"{' '.join(start)} npts=1 mult=1" if start[-1] in idle else statement
        for start, statement in zip(starts, statements, strict=True)
    ]


def _sources(survey: Survey, nodes: Nodes, path: Path) -> Sources:
    blocks = []
    for source in survey.sources:
        count = source.nodes.shape[1]
        if (source.nodes[1] != EARTH).any() or (source.nodes[0] == EARTH).any():
            raise InputError(
                f"{path}: {source.name} does not lie between its phases and earth. Leave its bus2 "
                "out, and put a transformer behind it if the feeder has no earth."
            )
        blocks.append(np.linalg.inv(source.admittance[:count, :count]))
    if not blocks:
        raise InputError(f"{path}: no source is in service. Enable Vsource.source.")
    node = nodes.kept[np.concatenate([source.nodes[0] for source in survey.sources])]
    base_kv = nodes.base_kv[node]
    voltage_pu = np.concatenate(survey.source_volts) / 1e3 / base_kv
    return Sources(node, voltage_pu, block_diag(*blocks) / np.outer(base_kv, base_kv))


def _limits(
    script: Script, survey: Survey, nodes: Nodes, substations: Ints, options: FeederOptions
) -> tuple[Buses, tuple[str, ...]]:
    limits, own = {"v_min_pu": DEFAULT_V_MIN_PU, "v_max_pu": DEFAULT_V_MAX_PU}, []
    for key, option, given in zip(
        limits, ("normvminpu", "normvmaxpu"), survey.band_pu, strict=True
    ):
        if option in script.options:
            limits[key] = given
            own.append(key)
        if getattr(options, key) is not None:
            limits[key] = getattr(options, key)
    low, high = limits.values()
    if low >= high:
        raise InputError(
            f"feeder: the lowest voltage allowed ({low:g} p.u.) is not below the highest "
            f"({high:g}). Set feeder.v_min_pu and feeder.v_max_pu."
        )
    is_substation = np.isin(np.arange(len(nodes.buses)), substations)
    floors, ceilings = np.where(is_substation, 0.0, low), np.where(is_substation, np.inf, high)
    return Buses(floors, ceilings, is_substation), tuple(own)


def _elements(
    survey: Survey,
    fed: dict[int, Consumer],
    shares: dict[str, float],
    profiles: Profiles,
    options: FeederOptions,
) -> pd.DataFrame:
    rows = []
    for point, consumer in fed.items():
        kind, _, name = consumer.name.partition(".")
        kva, p_profile, q_profile = consumer.kva, None, None
        if options.profiles:
            kva, p_profile, q_profile = profiles.follow(consumer)
        kva *= shares[consumer.name]
        if kind in ("load", "indmach012"):
            if options.power_factor is not None:
                kva = kva.real * complex(1, np.tan(np.arccos(options.power_factor)))
                q_profile = p_profile
            role, kva = "load", kva * options.load_scale
        else:  # a store does not follow the sun
            rests = (kind, options.generation, p_profile) == ("storage", "pv", None)
            role, kva = "generation", 0j if rests else -kva
        rows.append(
            {"point": point, "role": role, "kw": kva.real, "kvar": kva.imag, "name": name}
            | {"p_profile": p_profile, "q_profile": q_profile}
            | {"mean_share": mean_share(consumer, survey)}
            | {"is_store": kind == "storage", "type": "PV" if kind == "pvsystem" else kind}
            | consumer.ratings
        )
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=list(_COLUMNS))
    return with_every_column(table.astype(_COLUMNS))
