"""The `[series]` table of a study, with its files read."""

from scenarios.series.read import read_series
from scenarios.series.spec import ROLES, Series, SeriesSpec
from scenarios.series.steps import Steps
from scenarios.series.synthetic import synthetic_series
from scenarios.study.reading import Reading
from scenarios.study.resolve import Resolution
from scenarios.tabular.read import read_table


def read_study_series(keys: Resolution, steps: Steps | None, reading: Reading) -> dict[str, Series]:
    entries = keys.tables["series"]
    made_up = [role for role in ROLES if entries[role] is None]
    series = synthetic_series(steps) if steps and made_up else {}
    if made_up:
        names = " and ".join(filter(None, [", ".join(made_up[:-1]), made_up[-1]]))
        verb = "is" if len(made_up) == 1 else "are"
        reading.notes.append(
            f"The {names.replace('pv', 'PV')} series {verb} synthetic, not measured."
        )
    for role, entry in entries.items():
        if entry is None or entry["file"] is None:
            continue
        with reading.gathering():
            file = reading.file(entry["file"])
            if steps is None or not keys.is_sound(f"series.{role}."):
                read_table(file, sheet=entry["sheet"])  # all that can be checked
                continue
            series[role] = read_series(file, SeriesSpec(role, **entry), steps)
            reading.notes += series[role].notes
    return series
