"""One combination of the values of `--set`: its policies, its measures, and their searches."""

from collections.abc import Mapping, Sequence
from typing import Any

from market.devices.own import Device
from scenarios.inputs.study.load import load_study
from scenarios.inputs.study.origin import Origin
from scenarios.studies.assess.assess import load_policies
from scenarios.studies.assess.controls import TAP_CHANGER_POLICY
from scenarios.studies.assess.policies import choose, read_policies
from scenarios.studies.plan.measures import TAP_CHANGERS, Measure, own_measures, value_of
from scenarios.studies.plan.proposals import Proposals, tap_changer_of
from scenarios.studies.plan.search import Search, Waves, together
from scenarios.studies.plan.trials import Jobs, Trials
from simulators.own_method import Method

_MOST_PROPOSALS = 3  # each shows the limits that lay behind those of the last


class Case:
    def __init__(
        self,
        origin: Origin,
        values: Mapping[str, Any],
        overrides: Mapping[str, Any],
        policies: Sequence[str] | None,
        methods: Sequence[Method],
        devices: Sequence[Device],
    ) -> None:
        """Loads everything, so that bad input is named before anything runs."""
        given = {**overrides, **values}
        self.values, self.study = dict(values), load_study(origin, given, devices)
        self.measures, self._built = own_measures(self.study, given)
        is_automatic = self.study.resolved["plan"]["automatic"]
        is_automatic = not self.measures if is_automatic is None else is_automatic
        has_grid = self.study.source.feeder.has_lines
        self._proposals = Proposals(self.study) if is_automatic and has_grid else None
        known = read_policies(self.study, methods)
        if self._proposals and (own := known.get(TAP_CHANGER_POLICY)) and TAP_CHANGERS in own.keys:
            why = own.why_idle or "a tap changer is one of the measures"
            known[TAP_CHANGER_POLICY] = own._replace(why_idle=why)
        self.policies, self._left_out = choose(known, policies, methods)
        self.studies = load_policies(
            self.policies,
            lambda name: load_study(
                origin, {**values, **self.policies[name].keys, **overrides}, devices
            ),
            origin.path,
        )
        self.searches: dict[str, Search] = {}

    @property
    def notes(self) -> list[str]:
        short = [name for name, search in self.searches.items() if search.is_cut_short]
        return [
            *(
                f"The search for {name} ended with sets left open, so a cheaper one may exist."
                for name in short
            ),
            *(self._proposals.notes if self._proposals else ()),
            *(note for study in self.studies.values() for note in study.notes),
            *self._left_out,
        ]

    def run(self, trials: Trials) -> Waves:
        for name, study in self.studies.items():
            self.searches[name] = Search(
                study, Jobs(study, self._built), trials, self._built_by(name)
            )
        searches, own = self.searches.values(), list(self.measures)
        yield from together(search.begin() for search in searches)
        for search in searches:
            search.offer(own)
        for _ in range(_MOST_PROPOSALS if self._proposals else 0):
            if (measures := [*own, *self._proposed(own)]) == self.measures:
                break
            self.measures = measures
            for search in searches:
                search.offer(measures)
            yield from together(search.try_largest() for search in searches)
        yield from together(search.run() for search in searches)

    def _proposed(self, own: Sequence[Measure]) -> list[Measure]:
        assert self._proposals
        for search in self.searches.values():
            for option in search.options():
                if outcome := search.outcome(option.job):
                    self._proposals.take(outcome, option.measures)
        names = {measure.name for measure in own}
        return [measure for measure in self._proposals.measures() if measure.name not in names]

    def _built_by(self, policy: str) -> list[Measure]:
        """A policy's own tap changers cost what any other does."""
        before, after = (
            value_of(s.resolved, TAP_CHANGERS) for s in (self.study, self.studies[policy])
        )
        added = [entry for entry in after if entry not in before]
        return [tap_changer_of(added, self.studies[policy])] if added else []
