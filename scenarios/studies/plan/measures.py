"""A measure is a set of study keys with a cost and a life. Sets of them are laid over a policy."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from market.errors import InputError
from market.model.feeder import Feeder
from scenarios.inputs.feeders.upgrades import Pair, way_between
from scenarios.inputs.study.keys.plan import MEASURE
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.resolve import resolve
from scenarios.inputs.study.values import convert
from scenarios.studies.assess.policies import named_tables

UPGRADES, TAP_CHANGERS = "feeder.upgrades", "feeder.tap_changers"
JOINER = " + "
_ON_LINES = (UPGRADES, "feeder.ratings", "feeder.open_lines")
_LISTS = (*_ON_LINES, TAP_CHANGERS, "tariff.windows", "prosumers.extra_devices")
_FIXED = ("time.", "plan.", "feeder.source")  # sets could not be compared across these
_MOST_MEASURES = 16


@dataclass(frozen=True)
class Measure:
    name: str
    cost: float
    life_years: float
    keys: Mapping[str, Any] = field(compare=False)  # by dotted name
    touches: frozenset[Any] = field(compare=False)  # two that share one exclude each other
    cost_key: str = ""  # of `plan.costs`, for one that was proposed
    # For one that only reinforces: by how much each line grows. More of that does no harm.
    growth: Mapping[Any, float] = field(default_factory=dict, compare=False)

    @property
    def is_proposed(self) -> bool:
        return bool(self.cost_key)

    def annuity(self, interest: float) -> float:
        if not interest:
            return self.cost / self.life_years
        return self.cost * interest / (1 - (1 + interest) ** -self.life_years)

    def covers(self, other: "Measure") -> bool:
        """Whether it does all that the other does."""
        is_larger = all(self.growth.get(line, 0) >= size for line, size in other.growth.items())
        return self == other or (bool(other.growth) and is_larger)


Choice = frozenset[Measure]
NOTHING: Choice = frozenset()


def named(choice: Iterable[Measure], order: Sequence[Measure]) -> list[Measure]:
    """In the study's order."""
    return sorted(choice, key=lambda m: (order.index(m) if m in order else -1, m.name))


def own_measures(study: Study, overrides: Mapping[str, Any]) -> tuple[list[Measure], list[Study]]:
    """The study's `[measures]`, and the study with each of them, which shows that it can run."""
    tables = named_tables(study.origin.document, study.path, "measures", "bigger transformer")
    if len(tables) > _MOST_MEASURES:
        raise InputError(f"{study.path}: {len(tables)} measures. Keep at most {_MOST_MEASURES}.")
    measures, built, problems = [], [], list[str]()
    for name, keys in tables.items():
        try:
            cost, life_years = _terms(name, keys)
            checked = resolve(study.resolved, keys)
            if checked.problems:
                raise InputError(*checked.problems.values())
            keys = {key: value_of(checked.tables, key) for key in keys}
            touches = touched(keys, study.source.feeder)
            measure = Measure(name, cost, life_years, keys, touches)
            more = laid_over(study.resolved, [measure])
            built.append(load_study(study.origin, {**overrides, **more}, study.own_devices))
            measures.append(_with_growth(measure, study.source.feeder, built[-1].source.feeder))
        except InputError as error:
            faults = (problem.removeprefix(f"{study.path}: ") for problem in error.problems)
            problems += [f"{study.path}, measure {name!r}: {fault}" for fault in faults]
    if problems:
        raise InputError(*problems)
    return measures, built


def _terms(name: str, keys: dict[str, Any]) -> list[float]:
    """Take the cost and the life out of a measure's keys."""
    if JOINER in name:
        raise InputError(f"its name holds {JOINER!r}, which joins those of a set. Rename it.")
    terms = []
    for term, key in MEASURE.items():
        if (value := keys.pop(term, key.default)) is None:
            raise InputError(f"{term} is missing. Write what it costs to build, or cost = 0.")
        try:
            terms.append(convert(key, value))
        except ValueError as error:
            raise InputError(f"{term} {error}") from None
    if not keys:
        raise InputError("it changes nothing. Add keys of the study, such as feeder.upgrades.")
    if fixed := [key for key in keys if key.startswith(_FIXED)]:
        raise InputError(f"a measure cannot change {fixed[0]}. Vary that with --set.")
    return terms


def value_of(tables: Mapping[str, Any], key: str) -> Any:
    value: Any = tables
    for name in key.split("."):
        value = value and value.get(name)
    return value


def laid_over(tables: Mapping[str, Any], measures: Iterable[Measure]) -> dict[str, Any]:
    """The keys that these measures set. Their lists add to each other's and to the study's."""
    keys: dict[str, Any] = {}
    for measure in measures:
        for key, value in measure.keys.items():
            before = keys.get(key, value_of(tables, key))
            keys[key] = [*(before or ()), *value] if key in _LISTS else value
    return keys


def touched(keys: Mapping[str, Any], feeder: Feeder) -> frozenset[Any]:
    """What these keys change: a line, a tap changer, a device, or the key as a whole."""
    things: set[Any] = set()
    for key, value in keys.items():
        if key in (*_ON_LINES, TAP_CHANGERS):
            kind = "taps" if key == TAP_CHANGERS else "line"
            things |= {(kind, line) for entry in value for line in lines_of(entry, feeder)}
        elif key in _LISTS:
            fields = ("prosumer", "device", "kind", "from", "to", "months")
            things |= {(key, *(str(entry.get(name)) for name in fields)) for entry in value}
        else:
            things.add(key)
    return frozenset(things)


def lines_of(entry: Mapping[str, Any], feeder: Feeder) -> list[int]:
    """Those on the way between an entry's two buses."""
    names = [str(bus).lower() for bus in feeder.bus_ids]
    node, lines = dict(zip(names, map(str, feeder.bus_node), strict=True)), feeder.lines
    ends = zip(lines.from_bus, lines.to_bus, strict=True)
    line_of = {Pair((node[names[a]], node[names[b]])): line for line, (a, b) in enumerate(ends)}
    a, b = (node.get(str(entry[end]).strip().lower(), "") for end in ("from_bus", "to_bus"))
    return [line_of[pair] for pair in way_between(line_of, a, b)]


def _with_growth(measure: Measure, before: Feeder, after: Feeder) -> Measure:
    if set(measure.keys) != {UPGRADES}:
        return measure
    growth = {
        line: entry["parallel"] or after.lines.rating_kva[line] / before.lines.rating_kva[line]
        for entry in measure.keys[UPGRADES]
        for line in lines_of(entry, before)
    }
    return replace(measure, growth=growth if min(growth.values(), default=0) > 1 else {})


def all_choices(measures: Sequence[Measure]) -> list[Choice]:
    """Every set in which no two change the same thing."""
    found: list[tuple[Choice, frozenset[Any]]] = [(NOTHING, frozenset())]
    for measure in measures:
        fits = [pair for pair in found if pair[1].isdisjoint(measure.touches)]
        found += [(choice | {measure}, used | measure.touches) for choice, used in fits]
    return [choice for choice, _ in found]
