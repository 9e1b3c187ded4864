"""One policy's cheapest acceptable set of measures.

A search is a generator of waves of jobs, so that all searches share the workers. A few sets are
all tried. Of more, only those that a bound leaves open: building more of the grid makes no set
dearer to operate, or less acceptable. So measures that only pay together are found too.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from scenarios.inputs.study.model import Study
from scenarios.present.wording import count
from scenarios.studies.plan.measures import NOTHING, Choice, Measure, all_choices, laid_over, named
from scenarios.studies.plan.sample import MOST_UNSAMPLED_DAYS, Sample, sample_of
from scenarios.studies.plan.trial import Outcome
from scenarios.studies.plan.trials import Job, Jobs, Trials

DAYS_A_YEAR = 365
Waves = Iterator[list[Job]]
_ALL_TRIED_SETS, _ALL_TRIED_DAYS = 16, 600  # so few sets, or days of all sets, need no bound
_MOST_SETS, _MOST_FINALISTS, _WAVE = 64, 4, 2
_DOUBT = 0.25  # of what a sample says of hours, and of differences in operating cost


class Option(NamedTuple):
    """A set that was tried. Its figures are for a year."""

    measures: list[Measure]
    job: Job
    is_whole: bool  # it ran on all days; else its figures are estimates
    annuity: float
    running_cost: float
    operating_cost: float
    unserved_cost: float
    curtailed_hours: float
    violation_hours: float
    fault: str
    most_hours: float

    @property
    def investment(self) -> float:
        return sum(measure.cost for measure in self.measures)

    @property
    def annual_cost(self) -> float:
        return self.annuity + self.running_cost + self.operating_cost

    @property
    def is_acceptable(self) -> bool:
        return not self.objection()

    def objection(self, leeway: float = 0.0) -> str:
        if self.fault:
            return self.fault
        if self.violation_hours:
            return f"limits break for {count(round(self.violation_hours, 1), 'hour')} a year"
        if self.curtailed_hours > self.most_hours * (1 + leeway * (not self.is_whole)) + 1e-9:
            hours = count(round(self.curtailed_hours, 1), "hour")
            return f"the DSO cuts in {hours} a year, and {self.most_hours:g} are allowed"
        return ""


def together(searches: Iterable[Waves]) -> Waves:
    for waves in zip_longest(*searches, fillvalue=[]):
        yield [job for wave in waves for job in wave]


class Search:
    """`built_in` is what the policy itself builds, whose keys its `study` has already."""

    def __init__(self, study: Study, jobs: Jobs, trials: Trials, built_in: list[Measure]) -> None:
        self.study, self._jobs, self._trials, self._built_in = study, jobs, trials, built_in
        self._plan = study.resolved["plan"]
        self._sample: Sample | None = None
        self._tried: dict[Choice, Job] = {}  # on the sample
        self._whole: dict[Choice, Job] = {}
        self._measures: list[Measure] = []
        self._choices: list[Choice] = [NOTHING]
        self.is_cut_short = False

    def begin(self) -> Waves:
        """All days with nothing built, which shows the hard ones."""
        yield [self._on_all_days(NOTHING)]
        unbuilt = self.outcome(self._whole[NOTHING])
        if unbuilt and len(self.study.dates) > MOST_UNSAMPLED_DAYS:
            self._sample = sample_of(unbuilt)

    def offer(self, measures: Sequence[Measure]) -> None:
        taken = frozenset().union(*(measure.touches for measure in self._built_in))
        self._measures = [measure for measure in measures if taken.isdisjoint(measure.touches)]
        self._choices = all_choices(self._measures) if self._can_go_on() else [NOTHING]
        bit = {measure: 1 << place for place, measure in enumerate(self._measures)}
        self._covers = {m: sum(bit[o] for o in self._measures if m.covers(o)) for m in bit}
        self._others = sum(bit[measure] for measure in bit if not measure.growth)
        self._bits = np.array([sum(map(bit.__getitem__, each)) for each in self._choices], np.int64)
        interest = self._plan["interest"]
        self._annuities = np.array([sum(m.annuity(interest) for m in c) for c in self._choices])

    def try_largest(self) -> Waves:
        """They bound all the others, and show which limits come next."""
        if len(self._choices) > 1:
            yield self._on_sample([NOTHING, *self._largest()])

    def run(self) -> Waves:
        for _ in range(_MOST_FINALISTS):
            yield from self._explore()
            if not (finalists := self._finalists()):
                break
            yield [self._on_all_days(finalists[0])]
        else:
            self.is_cut_short |= bool(self._finalists())
        if not self.best().is_acceptable and (sampled := self._options(self._tried)):
            # Say why not by all days, of the set that came nearest.
            yield [self._on_all_days(min(sampled, key=lambda choice: _badness(sampled[choice])))]
        self._trials.drop_runs({*self._whole.values()} - {self.best().job})

    def best(self) -> Option:
        """By all days. If no set is acceptable, the one that comes nearest."""
        return min(self._options(self._whole).values(), key=_badness)

    def options(self) -> list[Option]:
        found = self._options(self._tried) | self._options(self._whole)
        return sorted(found.values(), key=_badness)

    def unbuilt(self) -> Option:
        return self._option(NOTHING, self._whole[NOTHING])

    def outcome(self, job: Job) -> Outcome | None:
        return self._trials.outcomes.get(job)

    def _can_go_on(self) -> bool:
        return self.outcome(self._whole[NOTHING]) is not None

    def _explore(self) -> Waves:
        days = len(self.study.dates if self._sample is None else self._sample.days)
        sets, is_own = len(self._choices), not any(m.is_proposed for m in self._measures)
        if sets > 1 and is_own and (sets <= _ALL_TRIED_SETS or sets * days <= _ALL_TRIED_DAYS):
            yield self._on_sample(self._choices)
            return
        most = max(_MOST_SETS, _ALL_TRIED_DAYS // days)
        yield from self.try_largest()
        if len(self._open()) > 2 * len(largest := self._largest()[0]):
            # Leaving out each measure in turn shows those that no set can do without.
            yield self._on_sample(largest - {measure} for measure in largest)
        while (left := self._open()) and len(self._tried) < most:
            yield self._on_sample(left[:_WAVE])
        self.is_cut_short |= bool(left)

    def _within(self, choice: Choice) -> np.ndarray:
        """Per set: whether `choice` is that set with more of the grid built."""
        covered = np.bitwise_or.reduce([0, *(self._covers.get(measure, 0) for measure in choice)])
        own = sum(1 << self._measures.index(m) for m in choice if m in self._covers)
        has_foreign = any(m not in self._covers and not m.growth for m in choice)
        is_alike = (self._bits & self._others) == (own & self._others)
        return is_alike & ((self._bits & ~covered) == 0) & (not has_foreign)

    def _largest(self) -> list[Choice]:
        left, found = np.ones(len(self._choices), bool), list[Choice]()
        sizes = np.array([sum(sum(m.growth.values()) for m in choice) for choice in self._choices])
        while left.any() and len(found) < _MOST_SETS // 2:
            found.append(self._choices[np.where(left, sizes, -1).argmax()])
            left &= ~self._within(found[-1])
        return found

    def _open(self) -> list[Choice]:
        """The untried sets that may yet be the cheapest, those with the lowest bound first."""
        sampled, whole = self._options(self._tried), self._options(self._whole)
        known = {c: o for c, o in sampled.items() if whole.get(c, o).is_acceptable}
        best = min(known.values(), key=lambda option: option.annual_cost, default=None)
        floor = np.full(len(self._choices), -np.inf)
        for choice, option in (whole | sampled).items():
            least = option.operating_cost - self._doubt(option, best)
            if whole.get(choice, option).objection(_DOUBT):
                least = np.inf
            if not option.fault:
                floor = np.where(self._within(choice), np.maximum(floor, least), floor)
        bound = self._annuities + floor
        limit = best.annual_cost - best.running_cost - self._annuity(NOTHING) if best else np.inf
        order = np.lexsort((self._annuities, bound))
        return [
            c for at in order[bound[order] < limit] if (c := self._choices[at]) not in self._tried
        ]

    def _finalists(self) -> list[Choice]:
        """The sampled sets that may beat the best of those that ran on all days."""
        sampled, whole = self._options(self._tried), self._options(self._whole)
        proven = [sampled.get(c, option) for c, option in whole.items() if option.is_acceptable]
        best = min(proven, key=lambda option: option.annual_cost, default=None)
        hopeful = [
            choice
            for choice, option in sampled.items()
            if choice not in whole
            and not option.objection(_DOUBT)
            and (not best or option.annual_cost - self._doubt(option, best) < best.annual_cost)
        ]
        return sorted(hopeful, key=lambda choice: sampled[choice].annual_cost)

    def _doubt(self, option: Option, best: Option | None) -> float:
        if self._sample is None or best is None:
            return 0.0
        return _DOUBT * abs(option.operating_cost - best.operating_cost)

    def _job(self, choice: Choice, dates: list | None) -> Job:
        return self._jobs.of(laid_over(self.study.resolved, named(choice, self._measures)), dates)

    def _on_all_days(self, choice: Choice) -> Job:
        self._whole[choice] = self._job(choice, None)
        return self._whole[choice]

    def _on_sample(self, choices: Iterable[Choice]) -> list[Job]:
        fresh = [
            choice for choice in dict.fromkeys([NOTHING, *choices]) if choice not in self._tried
        ]
        for choice in fresh:
            if self._sample is None:
                self._tried[choice] = self._on_all_days(choice)
            else:
                dates = [self.study.dates[day] for day in self._sample.days]
                self._tried[choice] = self._job(choice, dates)
        return [self._tried[choice] for choice in fresh]

    def _annuity(self, choice: Choice) -> float:
        return sum(m.annuity(self._plan["interest"]) for m in (*self._built_in, *choice))

    def _options(self, jobs: dict[Choice, Job]) -> dict[Choice, Option]:
        return {choice: self._option(choice, job) for choice, job in jobs.items()}

    def _option(self, choice: Choice, job: Job) -> Option:
        per_year, prosumers = DAYS_A_YEAR / len(self.study.dates), self.study.devices.prosumer_names
        figures, fault = [np.nan] * 4, f"the run failed: {self._trials.failures.get(job)}"
        if outcome := self.outcome(job):
            figures, fault = self._figures(outcome, job.dates is None), outcome.fault
        operating_cost, unserved_cost, curtailed_hours, violation_hours = (
            figure * per_year for figure in figures
        )
        return Option(
            [*self._built_in, *named(choice, self._measures)],
            job,
            job.dates is None,
            self._annuity(choice),
            self._plan["running_per_prosumer_year"] * len(prosumers),
            operating_cost,
            unserved_cost,
            curtailed_hours,
            violation_hours,
            fault=fault,
            most_hours=self._plan["max_curtailed_hours"],
        )

    def _figures(self, outcome: Outcome, is_whole: bool) -> list[float]:
        """Over the study's days. A sample gives only the change from building nothing."""
        fields = ("cost", "unserved_cost", "curtailed_hours")
        if is_whole or self._sample is None:
            return [*(sum(getattr(outcome, name)) for name in fields), outcome.violation_hours]
        whole, unbuilt = (self.outcome(jobs[NOTHING]) for jobs in (self._whole, self._tried))
        figures = []
        for name in fields:
            own, base = (
                self._sample.weights @ getattr(o or outcome, name) for o in (outcome, unbuilt)
            )
            known = sum(getattr(whole, name))
            if name == "cost":
                figures.append(known + own - base)
            else:
                figures.append(own * known / base if base > 0 else own)
        return [*figures, outcome.violation_hours]


def _badness(option: Option) -> tuple[float, ...]:
    """Acceptable sets by their cost, then the others by how far they miss."""
    if option.fault:
        return (2.0, 0.0, 0.0, option.annuity)
    if option.is_acceptable:
        return (0.0, 0.0, 0.0, option.annual_cost)
    return (1.0, option.violation_hours, option.curtailed_hours, option.annual_cost)
