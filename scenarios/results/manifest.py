"""What a results folder says about its study, and what differs from it now."""

import json
import secrets
from importlib import metadata
from pathlib import Path
from typing import Any

from market.devices.kinds import LISTED
from scenarios.inputs.prosumers.fingerprint import (
    changed_devices,
    changed_method,
    fingerprints,
    method_fingerprint,
)
from scenarios.inputs.prosumers.from_feeder import WEAR_PER_MWH
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.resolve import resolve
from simulators.stores.layout import finished_days, has_checksums
from simulators.stores.parquet import is_scratch
from simulators.stores.schema import FORMAT_VERSION, SHARED_FILES_FORMAT

_FREE_TO_CHANGE = ("time.days", "influxdb", "costs", "plan")  # no stored day depends on them
# A key that a stored run lacks counts as its default, except these: what runs did before they came.
_FORMERLY = {"feeder.profiles": False, "prosumers.wear_per_mwh": 0.0}
_MOST_SINGLE_DAYS = 62  # a worker's longer run keeps several days in each file


def describe_run(study: Study, folder: Path, earlier: dict[str, Any] | None) -> dict[str, Any]:
    """The manifest of a new run, or of one that goes on from `earlier`."""
    name = earlier["run"] if earlier else f"{folder.resolve().name}-{secrets.token_hex(3)}"
    version = metadata.version("twoloop")
    first_version = earlier["twoloop_version"] if earlier else version
    notes = list(study.notes)
    if first_version != version:
        notes.append(f"The run was begun by twoloop {first_version} and resumed by {version}.")
    old_days = _days_from_format_1(folder, earlier)
    if old_days:
        notes.append(
            f"The days up to {old_days} were stored in format 1, by the rules of that release. "
            "Columns that came later were not worked out for them."
        )
    optional = {
        "format_1_until": old_days,
        "own_devices": fingerprints(study.own_devices),
        "own_method": method_fingerprint(study.own_method),
    }
    shares_files = is_scratch(folder) and len(study.dates) > _MOST_SINGLE_DAYS
    shares_files |= bool(earlier and earlier["format_version"] == SHARED_FILES_FORMAT)
    return {
        "format_version": SHARED_FILES_FORMAT if shares_files else FORMAT_VERSION,
        "run": name,
        "twoloop_version": first_version,
        "study": study.resolved,
        "input_hashes": study.input_hashes,
        "notes": notes,
        "currency": study.currency,
    } | {key: value for key, value in optional.items() if value}


def _days_from_format_1(folder: Path, earlier: dict[str, Any] | None) -> str | None:
    """The last day that is kept from a run in format 1."""
    if earlier is None or has_checksums(earlier):
        return earlier.get("format_1_until") if earlier else None
    return max(map(str, finished_days(folder)), default=None)


def stored_keys(manifest: dict[str, Any]) -> dict[str, Any]:
    """A stored run's study by dotted key, with the keys that came after it was written."""
    stored = _flat(manifest["study"])
    today = resolve(manifest["study"], {})
    keys = _flat(today.tables)
    keys |= {key: value for key, value in _FORMERLY.items() if key in keys and key not in stored}
    return keys | {key: stored[key] for key in today.problems if key in stored}


def keys_to_keep(study: Study, manifest: dict[str, Any]) -> dict[str, Any]:
    """Keys that the study leaves unset, and that the stored run had as they formerly were."""
    old, new, meant = stored_keys(manifest), _flat(study.resolved), _meant_by_unset(study)
    return {
        key: value
        for key, value in _FORMERLY.items()
        if key in new and new[key] is None and old[key] == value != meant[key]
    }


def changed_inputs(study: Study, manifest: dict[str, Any]) -> list[str]:
    """Each key or file that is not what it was. A file counts by its content, not by its path."""
    old_hashes, new_hashes = manifest["input_hashes"], study.input_hashes
    old_keys, new_keys = stored_keys(manifest), _flat(study.resolved)
    meant = _meant_by_unset(study)
    changes = []
    for key in old_keys | new_keys:
        if key.startswith(_FREE_TO_CHANGE):
            continue
        old, new = old_keys.get(key), new_keys.get(key)
        was, now = (meant.get(key) if value is None else value for value in (old, new))
        if was != now and _contents(was, old_hashes) != _contents(now, new_hashes):
            fix = f". Set it to {_shown(old)}" if new is None else ""
            changes.append(f"{key} was {_shown(old)} and is now {_shown(new)}{fix}")
    if not changes:  # such as the files that a pattern matches, or that a feeder's file names
        changes += [f"the file {name} is gone" for name in _only_in(old_hashes, new_hashes)]
        changes += [f"the file {name} is new" for name in _only_in(new_hashes, old_hashes)]
    changes += changed_devices(manifest.get("own_devices", {}), study.own_devices)
    changes += changed_method(manifest.get("own_method", {}), study.own_method)
    edited = (name for name, now in new_hashes.items() if old_hashes.get(name, now) != now)
    return changes + [f"the file {name} has changed" for name in edited]


def _only_in(hashes: dict[str, str], others: dict[str, str]) -> list[str]:
    contents = set(others.values())
    return [name for name, own in hashes.items() if name not in others and own not in contents]


def _meant_by_unset(study: Study) -> dict[str, Any]:
    """Keys whose default depends on the inputs, and what it comes to for this study."""
    has_profiles = study.shapes is not None
    stores = study.devices.kind == LISTED["battery"]
    wears = (study.devices.profile[stores] >= 0).any()  # only the feeder's own have a profile
    return {
        "prosumers.wear_per_mwh": WEAR_PER_MWH if wears else 0.0,
        "feeder.profiles": has_profiles,
        "feeder.generation": None if has_profiles else "constant",
    }


def _flat(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            keys |= _flat(value, f"{prefix}{name}.")
        else:
            keys[prefix + name] = json.loads(json.dumps(value))
    return keys


def _contents(value: Any, hashes: dict[str, str]) -> Any:
    if isinstance(value, list):
        return [_contents(item, hashes) for item in value]
    return hashes.get(value, value) if isinstance(value, str) else value


def _shown(value: Any) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)
