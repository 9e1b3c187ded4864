"""Links between a page about several runs and each run's own report."""

import sys
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

from market.errors import InputError, RunError
from scenarios.present.report.run_page import REPORT, link_to, report_of
from scenarios.present.text import one_line
from scenarios.results.figures import figures_in

MOST_REPORTS = 50  # each has some 5 MB


def write_reports(page: Path, folders: Mapping[str, Path]) -> dict[str, str]:
    """Give each named run below `page` a report that links back to it, unless it has one.

    Gives the address of each report, for the macro `linked` of parts.html.
    """
    links = {}
    for place, (name, folder) in enumerate(folders.items()):
        try:
            if place < MOST_REPORTS and not _is_current(folder, page):
                report_of(figures_in(folder), name=name, overview=page)
        except (InputError, RunError) as error:  # the page itself matters more
            print(one_line(f"The report of {name} was not written: {error}"), file=sys.stderr)
        if (folder / REPORT).exists():
            links[name] = quote((folder / REPORT).relative_to(page.parent).as_posix())
    return links


def _is_current(folder: Path, page: Path) -> bool:
    report = folder / REPORT
    return (
        report.exists()
        and report.stat().st_mtime >= (folder / "days").stat().st_mtime
        and f'href="{link_to(page, folder)}"'.encode() in report.read_bytes()
    )
