"""Search every case and policy side by side, and write the tables and the page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from market.devices.own import Device
from market.errors import InputError
from scenarios.inputs.study.origin import StudySource, origin_of
from scenarios.studies.batch.batches import Batches
from scenarios.studies.batch.variants import combinations_of, label
from scenarios.studies.output import prepare_folder, write_csv
from scenarios.studies.plan.case import Case
from scenarios.studies.plan.findings import Answer, Findings
from scenarios.studies.plan.page import write_plan
from scenarios.studies.plan.sample import MOST_UNSAMPLED_DAYS
from scenarios.studies.plan.search import together
from scenarios.studies.plan.trials import Trials
from simulators.own_method import Method

TABLE, OPTIONS, PAGE = "plan.csv", "options.csv", "plan.html"
_USUAL_SETS, _USUAL_WHOLE_RUNS = 8, 1.7  # of a policy, for the estimate of the time left


def plan(
    source: StudySource,
    out: Path,
    *,
    values: Mapping[str, Sequence[Any]] = {},
    overrides: Mapping[str, Any] = {},
    policies: Sequence[str] | None = None,
    methods: Sequence[Method] = (),
    devices: Sequence[Device] = (),
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Findings:
    """Run what `out` does not hold yet."""
    origin, cases = origin_of(source), []
    for combination in combinations_of(values) if values else [{}]:
        try:
            cases.append(Case(origin, combination, overrides, policies, methods, devices))
        except InputError as error:
            where = f"With {label(combination)}: " if combination else ""
            raise InputError(*(where + problem for problem in error.problems)) from None
    with Batches(scheduler, workers, progress) as batches:
        prepare_folder(out)
        trials = Trials(out, batches, sum(map(_expected_days, cases)), progress)
        for wave in together(case.run(trials) for case in cases):
            trials.run(wave)
        answers = [Answer(case) for case in cases]
        chosen = [option.job for answer in answers for option in answer.best.values()]
        trials.run(chosen, needs_folder=True)  # another search may have dropped one
        trials.drop_runs(trials.outcomes.keys() - chosen, is_final=True)
    findings = Findings(answers, trials.reused, len(trials.failures))
    write_csv(findings.rows(), out / TABLE)
    write_csv(findings.options(), out / OPTIONS)
    write_plan(out / PAGE, findings)
    return findings


def _expected_days(case: Case) -> int:
    days = len(case.study.dates)
    whole = days * _USUAL_WHOLE_RUNS if days > MOST_UNSAMPLED_DAYS else 0
    return round(len(case.policies) * (whole + _USUAL_SETS * min(days, MOST_UNSAMPLED_DAYS)))
