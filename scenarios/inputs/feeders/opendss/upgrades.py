"""`feeder.upgrades` on an OpenDSS circuit, as statements that follow the script's own."""

import numpy as np

from market.errors import InputError
from scenarios.inputs.feeders.opendss import lines
from scenarios.inputs.feeders.opendss.nodes import classify
from scenarios.inputs.feeders.opendss.passed import Script
from scenarios.inputs.feeders.opendss.words import Word, spelled
from scenarios.inputs.feeders.options import FeederOptions
from scenarios.inputs.feeders.upgrades import Pair, enlargements
from simulators.grid.opendss.process import Remote
from simulators.grid.opendss.records import Part, Survey


def upgrade_script(
    script: Script, survey: Survey, options: FeederOptions, label: str
) -> FeederOptions:
    nodes, session = classify(survey, []), Remote()
    session("run", script.statements)
    parts, members, size_kva = {part.name: part for part in survey.parts}, {}, {}
    for buses, line in lines.gather(survey.parts, nodes).items():
        pair, bus = Pair(nodes.buses[bus].name for bus in buses), min(buses)
        members[pair], phases = [parts[name] for name in line.parts], nodes.buses[bus].phases
        size_kva[pair] = sum(s.rating_kva for s in line.ends[bus] if s.node in phases.values())
        if line.is_transformer:
            size_kva[pair] = sum(p.windings[0].kva for p in members[pair] if p.windings)
    factors, options = enlargements(options, size_kva, label, lower=True)
    script.place = "feeder.upgrades"
    for pair, factor in factors.items():
        for part in members[pair]:
            changes = _enlarged(part, factor, session, bool(np.isfinite(size_kva[pair])))
            script.emit("edit", spelled(Word("", part.name)), changes)
    return options


def _enlarged(part: Part, factor: float, session: Remote, is_rated: bool) -> str:
    if part.windings:  # its impedances are in per cent of its size
        kvas, (normal_kva,) = (session("numbers", part.name, key) for key in ("kvas", "normhkva"))
        rating = f" normhkva={factor * normal_kva!r}" * (part.windings[0].kva != kvas[0])
        return f"kvas={_listed([factor * np.array(kvas)])}{rating}"
    if not part.name.startswith("line"):
        raise InputError(f"feeder.upgrades: {part.name} is no line or transformer. Go around it.")
    count, hertz = part.nodes.shape[1], session("frequency")
    series = -part.admittance[:count, count:]
    ohm = np.linalg.inv(series) / factor
    nanofarad = (
        2 * factor * (part.admittance[:count, :count] - series).imag / (2e-9 * np.pi * hertz)
    )
    matrices = {"rmatrix": ohm.real, "xmatrix": ohm.imag, "cmatrix": nanofarad}
    words = [
        f"{key}={_listed([row[: i + 1] for i, row in enumerate(m)])}" for key, m in matrices.items()
    ]
    rating = [f"normamps={factor * part.amperes!r}"] * is_rated
    return " ".join([*words, f"units=none length=1 basefreq={hertz!r}", *rating])


def _listed(rows: list[np.ndarray]) -> str:
    return f"[{' | '.join(' '.join(map(repr, row.tolist())) for row in rows)}]"
