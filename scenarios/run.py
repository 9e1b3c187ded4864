"""One run of a study, from claiming its folder to writing its report."""

import contextlib
import datetime as dt
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from market.admm.progress import watching
from market.admm.roles import Host
from market.arrays import Floats, Ints
from market.devices.kinds import STATE_COLUMNS, initial_state, state_from
from market.errors import RunError
from market.warm_up import warm_up
from scenarios.inputs.study.examples import EXAMPLES
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import BUILT_IN_WEEK
from scenarios.present.frames import Results
from scenarios.progress import SlowDay
from scenarios.results.folder import as_begun, claim
from scenarios.results.resume import billed_peaks
from scenarios.results.stored import StoredRun
from scenarios.world import setup_of, simulate
from simulators.stores.layout import finished_days
from simulators.stores.reading import read_day

_TRY_AN_EXAMPLE = (
    "No limit binds in the built-in week, so its prices differ only by losses. For limits that do:",
    f"  twoloop init DIR --example NAME, with one of {', '.join(EXAMPLES)}",
)


def run_study(
    study: Study,
    out: Path,
    *,
    resume: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
    report: bool = True,
) -> Results:
    """Co-simulate the study's days that `out` does not have yet."""
    messages: list[str] = []
    if scheduler is not None:
        from simulators.remote.connection import check_address

        check_address(scheduler)  # before anything is written
    if resume:
        study = as_begun(study, out)
    found = finished_days(out)
    with claim(study, out, resume=resume) as done:
        if done < len(study.dates) and found and found[-1] >= study.dates[done]:
            messages.append(f"Ran again from {study.dates[done]}: a file was missing or damaged.")
        if done:
            messages.append(f"Resumed with {done} of {len(study.dates)} days already stored.")
        with _metrics(study, out, messages) as publish:
            for date in study.dates[:done]:
                publish(date)
            if done < len(study.dates):
                with _agents_host(study, scheduler, out, messages) as host:
                    _run_days(study, out, done, host, progress, publish)
        stored = StoredRun(out.absolute(), study.dates)
        if study.path == BUILT_IN_WEEK and not _has_binding_limits(stored):
            messages += _TRY_AN_EXAMPLE
        if report:
            messages.append(_report(stored, out))
        return Results(out, messages, stored)


def _run_days(
    study: Study,
    out: Path,
    done: int,
    host: Host | None,
    progress: bool,
    publish: Callable[[dt.date], None],
) -> None:
    if progress:
        _warm_up_aloud(study)
    last = (_last_state(study, out, done), _last_taps(study, out, done))
    setup = setup_of(_carried_over(study, out, done), done, *last)
    if done:
        stored = read_day(out, "devices", study.dates[done - 1], ["scheduled_kw"])["scheduled_kw"]
        steps = len(study.series_of(study.dates[done - 1]))
        setup = replace(setup, last_kw=stored.to_numpy().reshape(steps, -1).T)
    setup = replace(setup, month_peaks=billed_peaks(study, out, done))
    bar = tqdm(total=len(study.dates), initial=done, unit="day", leave=False, disable=not progress)
    show_round = SlowDay(bar)

    def on_stored(date: dt.date) -> None:
        publish(date)
        show_round.day_done()

    with bar, watching(show_round):
        simulate(setup, out, on_stored, host)


def _warm_up_aloud(study: Study) -> None:
    """Loading compiled kernels takes a moment. Anything longer is the first compilation."""
    message = "Compiling the kernels. This takes about ten seconds, once."
    notice = threading.Timer(2, print, [message], {"file": sys.stderr})
    notice.daemon = True
    notice.start()
    try:
        warm_up(study.day(study.dates[0]))
    finally:
        notice.cancel()


def _carried_over(study: Study, out: Path, done: int) -> Study:
    """Devices from Python and monthly peaks remember more than a state, so they replay the days."""
    devices = study.devices
    for date in study.dates[: done if study.own_devices or study.tariff.peak_per_kw_month else 0]:
        day = replace(study.unsettled_day(date), devices=devices)
        stored = read_day(out, "devices", date, ["scheduled_kw"])["scheduled_kw"].to_numpy()
        fleet = day.looking_ahead(study.lookahead_hours).fleet()
        devices = fleet.carried_over(stored.reshape(-1, len(devices)).T)
    return replace(study, devices=devices)


def _last_state(study: Study, out: Path, done: int) -> Floats | None:
    if not done:
        return None
    stored = read_day(out, "devices", study.dates[done - 1], list(STATE_COLUMNS))
    last = stored.iloc[len(stored) - len(study.devices) :]
    columns = {name: last[name].to_numpy() for name in STATE_COLUMNS}
    return state_from(study.devices, columns, initial_state(study.devices))


def _last_taps(study: Study, out: Path, done: int) -> Ints | None:
    if not (done and (count := len(study.source.feeder.tap_changers))):
        return None
    stored = read_day(out, "controls", study.dates[done - 1], ["actual_position"])
    return stored["actual_position"].to_numpy()[-count:].astype(int)


@contextlib.contextmanager
def _agents_host(
    study: Study, scheduler: str | None, out: Path, messages: list[str]
) -> Iterator[Host | None]:
    if scheduler is None:
        yield None
        return
    from simulators.remote.actor import sending_code_of
    from simulators.remote.host import connect

    try:
        with sending_code_of(study.from_python), connect(scheduler) as host:
            yield host
    except RunError as error:
        # Shown in a Python traceback. The command line prints its own command.
        error.add_note(f"Finished days are kept. Go on with out={str(out)!r}, resume=True.")
        raise
    messages.append(host.summary())


@contextlib.contextmanager
def _metrics(study: Study, out: Path, messages: list[str]) -> Iterator[Callable[[dt.date], None]]:
    """Gives a function that sends a stored day to InfluxDB, if the study asks for that."""
    if study.influxdb is None:
        yield lambda date: None
        return
    from scenarios.present.grafana.links import run_link
    from simulators.stores.influx.stream import InfluxStream

    stream = InfluxStream(out, study.influxdb)
    try:
        yield stream.day_stored
    except RunError as error:
        raise RunError("\n".join([str(error), *stream.close()])) from error
    except BaseException:
        stream.close()
        raise
    messages.extend(stream.close())
    messages.append(f"Grafana: {run_link(out, study.influxdb.get('grafana_url'))}")


def _has_binding_limits(run: StoredRun) -> bool:
    return any(len(run.day("binding", date, ["time"])) for date in run.dates)


def _report(run: StoredRun, out: Path) -> str:
    try:
        from scenarios.present.report.run_page import report_on

        return f"Report: {out / report_on(run).name}"
    except Exception as error:  # the days are stored, and no failure here may hide that
        return (
            f"The report could not be written ({type(error).__name__}: {error}). "
            "The results are complete; `twoloop report` tries again."
        )
