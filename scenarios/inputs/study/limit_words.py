"""A broken limit in words: its value, where that came from, and the keys that change it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from scenarios.inputs.feeders.limits import DEFAULT_V_MAX_PU, DEFAULT_V_MIN_PU

_VOLTAGES = {
    "voltage_low": ("floor", "v_min_pu", DEFAULT_V_MIN_PU),
    "voltage_high": ("ceiling", "v_max_pu", DEFAULT_V_MAX_PU),
}
_NEXT_STEPS = {
    "line_rating": "Give another rating in feeder.ratings, or lower feeder.load_scale.",
    "voltage_low": "Lower feeder.v_min_pu, or lower feeder.load_scale.",
    "voltage_high": "Raise feeder.v_max_pu.",
}
_CURTAIL = " If the feeder's own generators cause it, prosumers.from_feeder lets them trade."


class LimitWords:
    """From a feeder as `describe_feeder` gives it, and the study's `[feeder]` table."""

    def __init__(self, feeder: Mapping[str, Any], keys: Mapping[str, Any]) -> None:
        self._feeder, self._keys = feeder, keys

    @cached_property
    def _lines(self) -> dict[str, Any]:
        return {line["name"]: line for line in self._feeder["lines"]}

    def element(self, kind: str, name: str) -> str:
        if kind != "line_rating":
            return f"bus {name}"
        return f"{'transformer' if self._lines.get(name, {}).get('transformer') else 'line'} {name}"

    def limit(self, kind: str, name: str, value: float) -> str:
        """Such as "ceiling of 1.01 p.u. (the feeder's own)"."""
        if kind == "line_rating":
            line = self._lines.get(name, {})
            is_given = _ends(line) in map(_ends, self._keys["ratings"])
            origin = "from feeder.ratings" if is_given else "the feeder's own"
            return f"rating of {line.get('rating_kva') or value:,.1f} kVA ({origin})"
        word, key, default = _VOLTAGES[kind]
        origin = f"from feeder.{key}"
        if self._keys[key] is None:
            is_own = value != default or key in self._feeder.get("own_limits", ())
            origin = "the feeder's own" if is_own else "the default"
        return f"voltage {word} of {value:g} p.u. ({origin})"

    def next_step(self, kind: str, value: float) -> str:
        held = [bus["v_set_pu"] for bus in self._feeder["buses"] if bus.get("v_set_pu")]
        if held and kind == "voltage_high" and value < max(held):
            return (
                f"That ceiling is below the substation's {max(held):g} p.u. Raise feeder.v_max_pu."
            )
        if held and kind == "voltage_low" and value > min(held):
            return f"That floor is above the substation's {min(held):g} p.u. Lower feeder.v_min_pu."
        may_help = kind != "voltage_low" and self._feeder.get("generation_kw", 0) > 0
        return _NEXT_STEPS[kind] + _CURTAIL * may_help


def _ends(line: Mapping[str, Any]) -> set[str]:
    """In lower case, as OpenDSS matches names."""
    return {str(line.get(end)).strip().lower() for end in ("from_bus", "to_bus")}
