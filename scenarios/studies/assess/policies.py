"""A policy is a set of keys laid over the study. Ten are built in, and a study may add its own."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from market.errors import InputError
from market.methods.registry import METHODS
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.own_method import checked_method
from scenarios.inputs.study.values import nearest
from scenarios.studies.assess.community import sharing_policies
from scenarios.studies.assess.controls import Control, controls_for
from simulators.own_method import Method, OwnMethod

BASELINE, WHOLESALE, MARKET = "unmanaged", "wholesale", "market"
_NEWER_KEYS = ("grid_code.", "feeder.tap_changers", "plan.")
# One German utility's charge in 2025 under § 14a EnWG, module 3, per MWh.
_STANDARD_PER_MWH = 86.2
_WINDOWS = (("01:00", "04:00", 34.5), ("17:00", "19:00", 108.4))
_PEAK_PER_KW_DAY = 40.4 / 365  # Flanders in 2023, where it is charged on monthly peaks


class Policy(NamedTuple):
    summary: str
    keys: dict[str, Any]  # by dotted name
    is_in_euros: bool = False  # it has published figures
    why_idle: str = ""  # it cannot act on this study, so it runs only if it is named


def read_policies(study: Study, methods: Sequence[Method] = ()) -> dict[str, Policy]:
    """A study's own policy with a built-in name changes that policy's keys."""
    document, path, tables = study.origin.document, study.path, study.resolved
    policies = _built_in(tables["tariff"]["network_per_mwh"], controls := controls_for(study))
    if tables["community"]:
        policies = {n: Policy(*each) for n, each in sharing_policies(tables["community"]).items()}
    for name, keys in named_tables(document, path, "policies", "night rate").items():
        listed = ", ".join(keys) or "nothing"
        # A control's name may be an older study's own, which must keep its meaning.
        is_older = name in controls and not any(key.startswith(_NEWER_KEYS) for key in keys)
        if name in policies and not is_older:
            summary = f"{policies[name].summary}, but the study sets {listed}"
            policies[name] = Policy(summary, policies[name].keys | keys)
        else:
            policies[name] = Policy(f"The study's own policy, which sets {listed}", keys)

    for method in map(checked_method, methods):
        if method.name in policies:
            raise InputError(f"Two policies are called {method.name!r}. Rename the method.")
        policies[method.name] = Policy(OwnMethod.summary, {"market.method": method})
    operation = document.get("operation")
    own_guard = operation.get("guard") if isinstance(operation, dict) else None
    for policy in policies.values():
        known = METHODS.get(str(policy.keys.get("market.method", tables["market"]["method"])))
        guard = own_guard or "market" if known and known.can_clear_again else "curtail"
        policy.keys.setdefault(
            "operation.guard", guard if study.source.feeder.has_lines else "none"
        )
    return policies


def choose(
    policies: dict[str, Policy], names: Sequence[str] | None, methods: Sequence[Method] = ()
) -> tuple[dict[str, Policy], list[str]]:
    """The named ones, or else all that can act. And a note on each that cannot."""
    if names is None:
        notes = [
            f"{name} is left out, since {p.why_idle}." for name, p in policies.items() if p.why_idle
        ]
        return {name: policy for name, policy in policies.items() if not policy.why_idle}, notes
    names = [*([names] if isinstance(names, str) else names), *(method.name for method in methods)]
    chosen = _only(policies, names)
    return chosen, [
        f"{n} may add nothing, since {p.why_idle}." for n, p in chosen.items() if p.why_idle
    ]


def _built_in(flat_per_mwh: float, controls: Mapping[str, Control]) -> dict[str, Policy]:
    """The study's own network and peak charges hold throughout, but for the one that is tried."""
    wholesale = {
        "market.method": "independent",
        "tariff.energy_per_mwh": None,
        "tariff.feed_in_per_mwh": None,
    }
    standard = flat_per_mwh or _STANDARD_PER_MWH
    windows = [
        {"from": start, "to": end, "network_per_mwh": round(rate * standard / _STANDARD_PER_MWH, 6)}
        for start, end, rate in _WINDOWS
    ]
    rates = " and ".join(
        f"{w['network_per_mwh']:.4g} from {w['from']} to {w['to']}" for w in windows
    )
    return {
        BASELINE: Policy("No device heeds any price", {"market.method": "unmanaged"}),
        WHOLESALE: Policy("Each prosumer answers the wholesale price alone", dict(wholesale)),
        "time-of-use": Policy(
            f"Wholesale prices and a network charge of {standard:g} per MWh, but {rates}",
            wholesale | {"tariff.network_per_mwh": standard, "tariff.windows": windows},
            not flat_per_mwh,
        ),
        "peak-charge": Policy(
            f"Wholesale prices and {_PEAK_PER_KW_DAY:.3f} per kW of each day's highest import",
            wholesale | {"tariff.peak_per_kw_day": _PEAK_PER_KW_DAY, "tariff.peak_per_kw_month": 0},
            True,
        ),
        **{
            name: Policy(f"Wholesale prices, and {summary}", wholesale | keys, why_idle=why_idle)
            for name, (summary, keys, why_idle) in controls.items()
        },
        "envelopes": Policy(
            "Wholesale prices, within limits that the DSO sets for each connection",
            wholesale | {"market.method": "envelopes"},
        ),
        MARKET: Policy("The local market, with a price for each bus", {"market.method": "admm"}),
    }


def named_tables(
    document: Mapping[str, Any], path: Path, kind: str, example: str
) -> dict[str, dict[str, Any]]:
    """The study's `[policies]` or `[measures]`, each with its keys by dotted name."""
    tables = document.get(kind, {})
    fix = f'Write a line such as [{kind}."{example}"], and under it the keys that differ.'
    if not isinstance(tables, dict):
        raise InputError(f"{path}: {kind} must hold a table for each. {fix}")
    if faulty := [n for n, keys in tables.items() if not (n.strip() and isinstance(keys, dict))]:
        raise InputError(*(f"{path}: {kind}.{n!r} is not a named table. {fix}" for n in faulty))
    return {name: _dotted(keys) for name, keys in tables.items()}


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A table that names a file replaces the study's whole, whose column the file may lack.

    So do a community's keys.
    """
    keys: dict[str, Any] = {}
    for name, value in table.items():
        is_table = isinstance(value, dict) and "file" not in value and name != "keys"
        keys |= _dotted(value, f"{prefix}{name}.") if is_table else {prefix + name: value}
    return keys


def _only(policies: dict[str, Policy], names: Sequence[str]) -> dict[str, Policy]:
    choices = f"Choose from {', '.join(policies)}."
    problems = [] if names else [f"No policy is given. {choices}"]
    for name in names:
        if name not in policies:
            close = nearest(str(name), policies)
            hint = f" Did you mean {close}?" if close else ""
            problems.append(f"{name!r} is not a policy.{hint} {choices}")
    if problems:
        raise InputError(*problems)
    return {name: policies[name] for name in names}
