"""A plan for the terminal, and as a page."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scenarios.inputs.feeders.describe import describe_feeder
from scenarios.present import wording
from scenarios.present.report.drawing import draw_feeder
from scenarios.present.report.overview import write_reports
from scenarios.present.report.page import short_name, write_page
from scenarios.present.text import one_line
from scenarios.studies.batch.variants import label
from scenarios.studies.output import aligned
from scenarios.studies.plan.findings import Answer, Findings
from scenarios.studies.plan.trials import RUNS
from scenarios.studies.plan.verdict import Verdict, overall

_HEADINGS = ("A year", "Behind", "Annuity", "Running", "Operating", "Hours cut")
_WIDTH, _MARGIN, _ROW, _MOST_HEIGHT = 600, 20, 46, 420


def describe(findings: Findings) -> str:
    """What `twoloop plan` prints."""
    parts = ["\n".join(map(one_line, overall(findings)))]
    for answer in findings.answers:
        verdict, values = Verdict(answer), answer.case.values
        lines = [f"With {label(values)}:"] * bool(values) + [
            verdict.headline(),
            *verdict.sentences(),
        ]
        table = aligned([["", *_HEADINGS], *([name, *cells] for name, cells, _ in _rows(answer))])
        built = ["Builds", *(one_line(builds) for *_, builds in _rows(answer))]
        rows = (f"{row}  {text}" for row, text in zip(table.splitlines(), built, strict=True))
        parts += ["\n".join(map(one_line, lines)), "\n".join(rows)]
    closing = [f"Note: {note}" for note in findings.notes]
    if findings.failed:
        closing.append(
            f"{wording.count(findings.failed, 'run')} failed; options.csv has the causes."
        )
    if findings.reused:
        closing.append(f"{wording.count(findings.reused, 'run')} had been done before.")
    return "\n\n".join([*parts, "\n".join(map(one_line, closing))]).strip("\n")


def _rows(answer: Answer) -> Iterator[tuple[str, list[str], str]]:
    """The cheapest first. A policy that is not acceptable has no cost here to be ranked by."""
    for name in dict.fromkeys([*answer.ranked, *answer.best]):
        option = answer.best[name]
        money = (option.annual_cost, answer.behind[name].mean, option.annuity, option.running_cost)
        figures = [x if option.is_acceptable else np.nan for x in (*money, option.operating_cost)]
        builds = ", ".join(measure.name for measure in option.measures) or "nothing"
        cells = [wording.number(value) for value in (*figures, option.curtailed_hours)]
        yield name, cells, builds if option.is_acceptable else "not acceptable"


def write_plan(path: Path, findings: Findings) -> Path:
    folders = {
        _run_name(answer, name): folder
        for answer in findings.answers
        for name, option in answer.best.items()
        if (folder := path.parent / RUNS / option.job.name).exists()
    }
    studies = [answer.case.study for answer in findings.answers]
    sources = dict.fromkeys(short_name(study.resolved["feeder"]["source"]) for study in studies)
    cases = [_case(answer, number) for number, answer in enumerate(findings.answers)]
    data = {"unit": wording.money_unit(findings.currency), "bars": [case["bars"] for case in cases]}
    return write_page(
        path,
        "plan.html",
        ("plan.js",),
        data,
        findings=findings,
        overall=overall(findings),
        cases=cases,
        headings=[f"#{heading}" for heading in _HEADINGS],
        feeders=wording.listed(list(sources), 3),
        period=wording.period(studies[0].dates[0], studies[0].dates[-1]),
        reports=write_reports(path, folders),
    )


def _run_name(answer: Answer, policy: str) -> str:
    return ", ".join(filter(None, [policy, label(answer.case.values)]))


def _case(answer: Answer, number: int) -> dict[str, Any]:
    verdict, best = Verdict(answer), [answer.best[name] for name in answer.ranked]
    least = min((option.operating_cost for option in best), default=0.0)
    parts = {
        "Operation, beyond the least": [option.operating_cost - least for option in best],
        "Annuity of what is built": [option.annuity for option in best],
        "Running the policy": [option.running_cost for option in best],
    }
    return {
        "label": label(answer.case.values),
        "headline": verdict.headline(),
        "sentences": verdict.sentences(),
        "least": wording.number(least),
        "bars": {"id": f"costs-{number}", "names": answer.ranked, "parts": parts},
        "rows": [(_run_name(answer, row[0]), *row) for row in _rows(answer)],
        "sketch": _sketch(answer) if answer.case.study.source.feeder.has_lines else None,
    }


def _sketch(answer: Answer) -> dict[str, Any]:
    """The feeder, with a number on each measure that some policy builds."""
    feeder = describe_feeder(answer.case.study.source)
    drawing = draw_feeder(feeder)
    xy = drawing.xy - drawing.xy.min(axis=0)
    span, inner = np.maximum(xy.max(axis=0), 1e-9), _WIDTH - 2 * _MARGIN
    if drawing.is_map:
        xy = xy * min(inner / span[0], _MOST_HEIGHT / span[1])
    else:
        xy = xy / span * [inner, min(_ROW * (len(np.unique(xy[:, 1])) - 1), _MOST_HEIGHT)]
    height = xy[:, 1].max() + 2 * _MARGIN
    xy = (np.column_stack([xy[:, 0], xy[:, 1].max() - xy[:, 1]]) + _MARGIN).round(1)

    def path(pairs: Any) -> str:
        return "".join("M{} {}L{} {}".format(*xy[a], *xy[b]) for a, b in filter(None, pairs))

    marks: dict[Any, dict[str, Any]] = {}
    for name in answer.ranked:
        for measure in answer.best[name].measures:
            lines = sorted(t[1] for t in measure.touches if t[0] in ("line", "taps"))
            pairs = list(filter(None, (drawing.line_ends[line] for line in lines)))
            middle = xy[list(pairs[len(pairs) // 2])].mean(axis=0).tolist() if pairs else None
            taken = sum(mark["middle"] == middle for mark in marks.values())
            mark: dict[str, Any] = {
                "measure": measure,
                "path": path(pairs),
                "middle": middle,
                "shift": taken,
                "by": [],
            }
            mark = marks.setdefault(measure, mark | {"is_best": name == answer.ranked[0]})
            mark["by"].append(name)
    return {
        "size": (_WIDTH, round(height)),
        "lines": path([*drawing.line_ends, *drawing.switches]),
        "buses": "".join(f"M{x} {y}h0" for x, y in xy),
        "substations": xy[drawing.substations].tolist(),
        "ends": [(feeder["buses"][bus]["id"], *xy[bus]) for bus in drawing.ends],
        "marks": list(marks.values()),
    }
