"""A plan's answer, in sentences."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from numbers import Real

import numpy as np

from scenarios.present.wording import count, listed, number
from scenarios.studies.assess.policies import BASELINE, MARKET
from scenarios.studies.batch.variants import label
from scenarios.studies.output import SAME_COST
from scenarios.studies.plan.findings import Answer, Findings
from scenarios.studies.plan.measures import Measure
from scenarios.studies.plan.search import Option

_WHOLE_YEAR_DAYS = 360
_PLAUSIBLE = 3.0  # an assumed cost may be off by this factor
_MOST_PAYBACKS = 6


class Verdict:
    """Of one case."""

    def __init__(self, answer: Answer) -> None:
        self._answer, self._study = answer, answer.case.study
        self._best, self._ranked = answer.best, answer.ranked

    def headline(self) -> str:
        if not self._ranked:
            return "No policy is acceptable, with any set of measures that was tried."
        name, option = self._ranked[0], self._best[self._ranked[0]]
        cost = f"It costs {self._money(option.annual_cost)} a year"
        if option.annuity:
            annuity, invested = self._money(option.annuity), self._money(option.investment)
            cost += f", of which {annuity} pays off the {invested} invested"
        return f"The cheapest choice is {_choice(name, option)}. {cost}."

    def sentences(self) -> list[str]:
        parts = [
            self._lead(),
            self._market(),
            self._paybacks(),
            *self._refused(),
            self._assumptions(),
        ]
        if (days := len(self._study.dates)) < _WHOLE_YEAR_DAYS:
            parts.append(
                f"This is an extrapolation from {count(days, 'day')} to a year, and seasons "
                "differ. Plan on a whole year before you spend money."
            )
        return [part for part in parts if part]

    def _money(self, value: float) -> str:
        decimals = 0 if abs(value) >= 10 or not value else 2
        return f"{number(value, decimals)} {self._study.currency}".strip()

    def _lead(self) -> str:
        if len(self._ranked) < 2:
            return "No other policy is acceptable." if self._ranked and len(self._best) > 1 else ""
        behind, rival = self._answer.behind[self._ranked[1]], self._ranked[1]
        choice = _choice(rival, self._best[rival])
        if behind.mean < self._answer.same_cost:
            return f"It cannot be told apart from {choice}, which costs the same within 0.01 %."
        lead = f"{self._money(behind.mean)} a year"
        if np.isnan(behind.low):
            return f"It leads {choice} by {lead}, but one day cannot tell the two apart."
        interval = f"90 % interval {self._money(behind.low)} to {self._money(behind.high)}"
        if not self._answer.is_close:
            return f"It leads the next, {choice}, by {lead} ({interval})."
        return f"It cannot be told apart from {choice}: the lead of {lead} has a {interval}."

    def _market(self) -> str:
        others = [name for name in self._ranked if name != MARKET]
        if MARKET not in self._ranked or not others:
            return ""
        market, rival = self._best[MARKET], self._best[others[0]]
        text = ""
        if self._study.source.feeder.has_lines:
            against = [others[0], *[BASELINE] * (BASELINE in others[1:])]
            alike = defaultdict[str, list[str]](list)
            for name in against:
                alike[self._avoided(name)].append(name)
            parts = [f"{words} {listed(names)}" for words, names in alike.items()]
            text = f"The market {', and '.join(parts)}. "
        prosumers = max(len(self._answer.case.studies[MARKET].devices.prosumer_names), 1)
        room = rival.annual_cost - (market.annual_cost - market.running_cost)
        if room < self._answer.same_cost:
            return f"{text}The market does not beat {others[0]}, even if it costs nothing to run."
        most = self._money(room / prosumers)
        return (
            f"{text}It may cost {most} per prosumer and year to run before it loses to {others[0]}."
        )

    def _avoided(self, name: str) -> str:
        avoided = self._best[name].investment - self._best[MARKET].investment
        if not avoided:
            return "avoids no reinforcement against"
        verb = "avoids {} of reinforcement against" if avoided > 0 else "builds {} more than"
        return verb.format(self._money(abs(avoided)))

    def _paybacks(self) -> str:
        """Of the study's own measures, each alone."""
        name, parts = next(iter(self._ranked), ""), []
        for option in self._answer.case.searches[name].options() if name else ():
            if (
                len(option.measures) == 1
                and not option.measures[0].is_proposed
                and not option.fault
            ):
                years, (measure,) = self._answer.payback_years(name, option), option.measures
                when = f"{'about ' * (not option.is_whole)}{number(years, 1)} years"
                beyond = " (beyond its life)" * bool(years > measure.life_years)
                parts.append(
                    f"{measure.name} {'never' if np.isnan(years) else f'in {when}{beyond}'}"
                )
        if not parts:
            return ""
        return f"Under {name}, each measure alone pays back: {listed(parts, _MOST_PAYBACKS)}."

    def _refused(self) -> Iterator[str]:
        for name, option in self._best.items():
            if not option.is_acceptable:
                nearest = f"with {_built(option)}" if option.measures else "as the feeder is"
                yield f"No set makes {name} acceptable. At best, {nearest}, {option.objection()}."

    def _assumptions(self) -> str:
        if not self._ranked:
            return ""
        case, turns, unmoved = self._answer.case, [], []
        plan, first = case.study.resolved["plan"], self._best[self._ranked[0]]
        tried = [(name, o) for name, search in case.searches.items() for o in search.options()]
        for words, value, share_of in self._assumed([m for _, o in tried for m in o.measures]):
            found = _turning_points(first, [(n, o) for n, o in tried if o.is_acceptable], share_of)
            turns += [
                f"with {words} {side} {self._money(value * factor)} "
                f"(now {self._money(value)}), to {choice}"
                for side, factor, choice in found
            ]
            unmoved += [words] * (not found and value > 0 and any(share_of(o) for _, o in tried))
        cheaper = [
            (o.annual_cost, o.curtailed_hours, _choice(name, o))
            for name, o in tried
            if not (o.fault or o.violation_hours)
            and o.annual_cost < first.annual_cost - SAME_COST
            and not o.is_acceptable
        ]
        if cheaper:
            _, hours, choice = min(cheaper)
            allowed = plan["max_curtailed_hours"]
            turns.append(f"with {hours:,.0f} hours of cuts allowed (now {allowed:g}), to {choice}")
        text = f"The answer changes {'; '.join(turns)}. " if turns else ""
        if unmoved:
            text += f"It holds if any of these is off threefold: {', '.join(unmoved)}. "
        if any(option.annuity for _, option in tried):
            text += f"Interest is {100 * plan['interest']:g} %. "
        if not any(option.running_cost for option in self._best.values()):
            text += "No policy's own running cost is counted."
        return text.strip()

    def _assumed(
        self, measures: list[Measure]
    ) -> Iterator[tuple[str, float, Callable[[Option], float]]]:
        """Each assumed cost: its name, its value, and how much of an option's year hangs on it."""
        plan, kinds = self._study.resolved["plan"], defaultdict(set)
        for measure in measures:
            if measure.is_proposed:
                kinds[f"plan.costs.{measure.cost_key}", plan["costs"][measure.cost_key]].add(
                    measure
                )
            else:
                kinds[f"the cost of {measure.name}", measure.cost].add(measure)

        def annuity(own: set[Measure], option: Option) -> float:
            return sum(m.annuity(plan["interest"]) for m in own.intersection(option.measures))

        for (words, value), own in kinds.items():
            yield words, value, partial(annuity, own)
        unserved = self._study.resolved["costs"]["unserved_per_mwh"]
        yield "costs.unserved_per_mwh", unserved, lambda option: option.unserved_cost


def _turning_points(
    first: Option, options: list[tuple[str, Option]], share_of: Callable[[Option], float]
) -> list[tuple[str, float, str]]:
    """The nearest factors on one cost, down and up, at which another option draws level."""
    factors = [
        (1 + max(option.annual_cost - first.annual_cost, 0) / less, _choice(name, option))
        for name, option in options
        if abs(less := share_of(first) - share_of(option)) > SAME_COST
    ]
    below = max((each for each in factors if 1 / _PLAUSIBLE <= each[0] < 1), default=None)
    above = min((each for each in factors if 1 < each[0] <= _PLAUSIBLE), default=None)
    return [(side, *found) for side, found in (("below", below), ("above", above)) if found]


def _built(option: Option) -> str:
    return listed([measure.name for measure in option.measures], 9) or "nothing built"


def _choice(name: str, option: Option) -> str:
    return f"{name} with {_built(option)}"


def overall(findings: Findings) -> list[str]:
    """Over all cases: who wins how often, and at which size each policy first builds."""
    answers = findings.answers
    if len(answers) < 2:
        return []
    wins = Counter(answer.ranked[0] for answer in answers if answer.ranked)
    noun = "grids" if findings.keys == ["feeder.source"] else "cases"
    parts = [f"{name} is cheapest in {won}" for name, won in wins.most_common()]
    parts += [
        f"no policy is acceptable in {none}" for none in [len(answers) - wins.total()] if none
    ]
    close = sum(answer.is_close for answer in answers)
    doubt = f" In {close}, the first two cannot be told apart." if close else ""
    sentences = [f"Of {len(answers)} {noun}, {listed(parts, 12)}.{doubt}"]
    for key in findings.keys:
        values = [answer.case.values[key] for answer in answers]
        if not key.startswith("plan.") and all(
            isinstance(v, Real) and not isinstance(v, bool) for v in values
        ):
            sentences += _growth(findings, key)
    return sentences


def _growth(findings: Findings, key: str) -> Iterator[str]:
    """A policy needs to build where it is not acceptable as it is. It may choose to earlier."""
    rows = defaultdict(list)
    for answer in findings.answers:
        rows[label({k: v for k, v in answer.case.values.items() if k != key})].append(answer)
    for others, answers in rows.items():
        if len(answers) < 2:
            continue
        answers.sort(key=lambda answer: answer.case.values[key])
        first, never = defaultdict[float, list[str]](list), list[str]()
        for name in dict.fromkeys(name for answer in answers for name in answer.best):
            own = (answer for answer in answers if name in answer.best)
            needy = (
                a.case.values[key] for a in own if not a.case.searches[name].unbuilt().is_acceptable
            )
            (never if (size := next(needy, None)) is None else first[size]).append(name)
        parts = [f"{listed(names, 12)} at {size:g}" for size, names in sorted(first.items())]
        parts += [f"{listed(never, 12)} not up to {answers[-1].case.values[key]:g}"] * bool(never)
        where = f" with {others}" if others else ""
        yield f"As {key} grows{where}, each policy first needs to build: {'; '.join(parts)}."
