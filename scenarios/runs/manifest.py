"""What a results folder says about its study, and what differs from it now."""

import json
import secrets
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.feeders.source import FeederSource
from scenarios.study.model import Study
from simulators.stores.schema import FORMAT_VERSION

_FREE_TO_CHANGE = ("time.days", "influxdb")  # no stored day depends on them


def describe_run(study: Study, folder: Path, earlier: dict[str, Any] | None) -> dict[str, Any]:
    """The manifest of a new run, or of one that goes on from `earlier`."""
    name = earlier["run"] if earlier else f"{folder.resolve().name}-{secrets.token_hex(3)}"
    version = metadata.version("twoloop")
    first_version = earlier["twoloop_version"] if earlier else version
    notes = list(study.notes)
    if first_version != version:
        notes.append(f"The run was begun by twoloop {first_version} and resumed by {version}.")
    return {
        "format_version": FORMAT_VERSION,
        "run": name,
        "twoloop_version": first_version,
        "study": study.resolved,
        "input_hashes": study.input_hashes,
        "notes": notes,
        "currency": study.currency,
    }


def changed_inputs(study: Study, manifest: dict[str, Any]) -> list[str]:
    """Each key or file that is not what it was. A file counts by its content, not by its path."""
    old_hashes, new_hashes = manifest["input_hashes"], study.input_hashes
    changes = []
    for key, old, new in _differences(manifest["study"], json.loads(json.dumps(study.resolved))):
        old_hash, new_hash = old_hashes.get(str(old)), new_hashes.get(str(new))
        if old_hash is None or old_hash != new_hash:
            changes.append(f"{key} was {_shown(old)} and is now {_shown(new)}")
    edited = (name for name, now in new_hashes.items() if old_hashes.get(name, now) != now)
    return changes + [f"the file {name} has changed" for name in edited]


def _differences(old: Any, new: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    if key in _FREE_TO_CHANGE:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif old != new:
        yield key, old, new


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def describe_feeder(source: FeederSource) -> dict[str, Any]:
    feeder = source.feeder
    ids = [bus.item() if isinstance(bus, np.generic) else bus for bus in feeder.bus_ids]
    if not all(isinstance(bus, int) for bus in ids):
        ids = [str(bus) for bus in ids]
    buses, switches = [], []
    first_bus: dict[int, Any] = {}
    for bus, node, (x, y) in zip(ids, feeder.bus_node, source.coordinates, strict=True):
        buses.append(
            {
                "id": bus,
                "x": _known(x),
                "y": _known(y),
                "v_min_pu": _known(feeder.v_min_pu[node]) or None,
                "v_max_pu": _known(feeder.v_max_pu[node]),
                "substation": bool(feeder.parent[node] < 0),
            }
        )
        if first_bus.setdefault(node, bus) != bus:
            switches.append([first_bus[node], bus])
    lines = [
        {
            "name": str(feeder.branch_names[branch]),
            "from_bus": ids[feeder.up_bus[branch]],
            "to_bus": ids[feeder.down_bus[branch]],
            "rating_kva": _known(min(feeder.rating_up_kva[branch], feeder.rating_down_kva[branch])),
        }
        for branch in np.flatnonzero(feeder.parent >= 0)
    ]
    return {"buses": buses, "lines": lines, "switches": switches}


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
