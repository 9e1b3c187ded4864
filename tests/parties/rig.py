"""A market on loopback whose parties are threads of the test's own process."""

import re
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import pandas as pd

from examples.tiny_prosumer import Prosumer
from scenarios.inputs.study.load import load_study
from scenarios.parties.dso import open_dso
from scenarios.parties.files import Keys, read_key
from scenarios.parties.lmo import LmoParty
from scenarios.parties.prosumer import open_prosumer
from scenarios.parties.split import split
from scenarios.run import run_study
from simulators.parties.access import Address, digest_of
from simulators.parties.client import take_part
from tests.shared import ROOT

EXAMPLES = ROOT / "scenarios/inputs/study/examples"
PATIENCE_SECONDS = 200  # a first run compiles the kernels
GUEST, GUEST_KEY = "prosumers/guest", "g" * 40


def study_of(path, days=1, **keys):
    """Parties have no forecast errors, and no guard."""
    keys = {name.replace("__", "."): value for name, value in keys.items()}
    return load_study(Path(path), {"actuals": None, "operation": None, "time.days": days} | keys)


def add_guest(folder, bus):
    """One more prosumer, whom a test plays."""
    with (folder / "lmo/prosumers.csv").open("a") as file:
        file.write(f"guest,{GUEST},{bus},,20\n")
    with (folder / "lmo/keys.csv").open("a") as file:
        file.write(f"{GUEST},{digest_of(GUEST_KEY)}\n")


class Guest(Prosumer):
    def __init__(self, free_kw=0.0, slope=1e-9):
        super().__init__(GUEST, "guest", free_kw, slope)


def until(holds):
    end = time.monotonic() + PATIENCE_SECONDS
    while not (found := holds()):
        assert time.monotonic() < end
        time.sleep(0.01)
    return found


def in_thread(work, *arguments):
    outcome = Future()

    def run():
        try:
            outcome.set_result(work(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


class Market:
    def __init__(self, study, folder, groups=2):
        self.study, self.folder, self.said, self._threads = study, folder, [], []
        self.parties = ["dso", *split(study, folder, groups)]

    def serve(self, wait=PATIENCE_SECONDS, deadline=PATIENCE_SECONDS):
        said = len(self.said)
        lmo = LmoParty(Keys(self.folder / "lmo"), wait, deadline, self.said.append)
        self._threads.append(serving := in_thread(lmo.serve, Address("127.0.0.1", 0)))
        until(
            lambda: (
                serving.result() if serving.done() and not self.said[said:] else self.said[said:]
            )
        )
        port = re.search(r"Listening at 127.0.0.1:(\d+)", "\n".join(self.said[said:]))[1]
        self.address = Address("127.0.0.1", int(port))

    def take_part(self, party):
        opener = open_dso if party == "dso" else open_prosumer
        with opener(Keys(self.folder / party), self.said.append) as own:
            take_part(own, self.address, read_key(own.folder), self.said.append)

    def join(self, *parties):
        self._threads += [in_thread(self.take_part, party) for party in parties or self.parties]

    def finish(self):
        def has_ended():
            return all([t.done() and (t.result() or True) for t in self._threads])  # noqa: C419

        until(has_ended)

    def run(self):
        self.serve()
        self.join()
        self.finish()
        return self

    def table(self, party, name):
        return table_of(self.folder, party, name)


def table_of(folder, party, name):
    """`party` may be a pattern."""
    files = sorted(folder.glob(f"{party}/results/{name}.csv"))
    table = pd.concat([pd.read_csv(file, dtype={"bus": str}) for file in files], ignore_index=True)
    return table.assign(time=pd.to_datetime(table.time, utc=True)) if "time" in table else table


def simulated(study, out):
    return run_study(study, out, report=False)


def price_errors(folder, results):
    """By date: how far the LMO's prices are from those of a simulation."""
    places = results.bills.drop_duplicates("prosumer")[["prosumer", "bus", "phase"]]
    known = [results.buses.merge(places[places.phase == "all"], on="bus")]
    if (places.phase != "all").any():
        known.append(results.phases.merge(places, on=["bus", "phase"]))
    known = pd.concat(known)
    known = known.assign(date=known.time.dt.date, time=known.time.dt.tz_convert("UTC"))
    both = table_of(folder, "lmo", "prices").merge(known, on=["time", "prosumer"])
    assert len(both) == len(known)
    return (
        (both.price_per_mwh - both.dlmp)
        .abs()
        .groupby(both.date)
        .agg(lambda of: of.max(skipna=False))
    )
