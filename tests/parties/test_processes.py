"""`winter-street` as real processes, which are killed, started again and paused."""

import json
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from websockets.exceptions import WebSocketException

from tests.parties import rig
from tests.shared import ROOT
from twoloop.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, and sends signals")

ONE, TWO = "prosumers/group-1", "prosumers/group-2"
COMMAND = """
import sys, twoloop.cli
code = twoloop.cli.main(sys.argv[1:])
print("Imported:", sorted(sys.modules.keys() & {"pandapower", "mosaik", "mosaik_api_v3"}))
print(*(line for line in open("/proc/self/status") if line.startswith("VmHWM")), end="")
sys.exit(code)
"""


class Saboteur(rig.Guest):
    """A prosumer that knows nothing of twoloop. The market waits for it, so it can time mishaps."""

    def __init__(self, mishaps):
        super().__init__()
        self.mishaps, self.seen = mishaps, []

    def answer(self, call):
        self.seen.append(call)
        now = (call["day"][-2:], call["kind"])
        if self.mishaps and self.mishaps[0][:2] == now and call["round"] >= 10:
            self.mishaps.pop(0)[2]()
        return super().answer(call)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    base, running = tmp_path_factory.mktemp("market"), {}
    street, folder = rig.EXAMPLES / "winter-street", base / "moved"
    assert main(["split", str(street), "--out", str(base / "split"), "--groups", "2"]) == 0
    shutil.move(base / "split", folder)
    rig.add_guest(folder, "Elm 1")
    results = rig.simulated(rig.study_of(street, 5), base / "run")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"

    def log(party):
        return base / f"{party.split('/')[-1]}.log"

    def start(party, deadline=rig.PATIENCE_SECONDS):
        if party in running:
            running[party].kill()
            running[party].wait()
        words = ["join", folder / party, "--market", address]
        if party == "lmo":
            words = ["serve", folder / party, "--listen", address, "--deadline", str(deadline)]
            words += ["--wait", str(rig.PATIENCE_SECONDS)]
        with log(party).open("a") as file:
            command = [sys.executable, "-c", COMMAND, *words]
            running[party] = subprocess.Popen(command, cwd=ROOT, stdout=file, stderr=file)

    def restart_within_the_round():
        start(ONE)
        rig.until(lambda: log(ONE).read_text().count("Joined") == 2)

    guest = Saboteur(
        [
            ("14", "invite", lambda: start("dso")),
            ("14", "price", lambda: None),
            ("14", "invite", restart_within_the_round),
            ("15", "invite", lambda: start("lmo", deadline=5)),
            ("16", "invite", lambda: running[TWO].send_signal(signal.SIGSTOP)),
            ("16", "result", lambda: running[TWO].send_signal(signal.SIGCONT)),
        ]
    )

    def has_every_bill():
        assert not any(process.poll() for process in running.values())
        with suppress(OSError, WebSocketException):
            guest.run(address, rig.GUEST_KEY)
        return len(guest.bills) == 5

    try:
        for party in (ONE, TWO, "dso", "lmo"):
            start(party)
        rig.until(has_every_bill)
        assert [process.wait(rig.PATIENCE_SECONDS) for process in running.values()] == [0] * 4
    finally:
        for process in running.values():
            process.kill()
            process.wait()
    assert guest.mishaps == []
    return folder, results, guest, {party: log(party).read_text() for party in running}


def test_the_prices_are_those_of_a_simulation_whoever_is_killed(market):
    folder, results, _, logs = market
    days = rig.table_of(folder, "lmo", "days")
    assert days.status.tolist() == ["cleared"] * 5
    assert (rig.price_errors(folder, results)[:3] < 0.1).all()
    assert "Lost the DSO. 2025-01-14 begins again" in logs["lmo"]
    assert "2 of 5 days are finished" in logs["lmo"]


def test_the_others_clear_around_one_that_is_paused(market):
    folder, *_, logs = market
    days = rig.table_of(folder, "lmo", "days")
    assert days.silent_prosumers.tolist() == [0, 0, 0, 18, 0]
    assert days.notes[3].startswith("Fell silent, and kept to the last schedule offered: Elm 7a")
    assert f"Waiting for {TWO} to answer" in logs["lmo"]
    prices = rig.table_of(folder, "prosumers/*", "prices")
    np.testing.assert_allclose(prices.net_kw, prices.cleared_kw, atol=1e-6)
    assert rig.table_of(folder, "dso", "lines").loading_percent.max() == pytest.approx(100, abs=0.1)


def test_each_day_is_billed_once_at_the_markets_prices(market):
    folder = market[0]
    bills = rig.table_of(folder, "prosumers/*", "bills").set_index(["prosumer", "date"]).bill
    prices = rig.table_of(folder, "lmo", "prices").query("prosumer != 'guest'")
    date = prices.time.dt.tz_convert("Europe/Berlin").dt.strftime("%Y-%m-%d").rename("date")
    owed = (prices.price_per_mwh * prices.net_kw / 1000).groupby([prices.prosumer, date]).sum()
    assert len(bills) == len(owed) == 36 * 5
    np.testing.assert_allclose(bills.sort_index(), owed, atol=1e-6)
    assert rig.table_of(folder, "dso", "days").date.tolist() == sorted(set(date))


def test_a_car_keeps_its_charge_over_a_restart(market):
    schedule = rig.table_of(market[0], ONE, "schedule")
    car = schedule.query("prosumer == 'Elm 1a' and device == 'car'")
    charged_kwh = car.stored_kwh.diff() - 0.92 * car.scheduled_kw
    assert sorted(charged_kwh.dropna().round(6)) == [-6] * 5 + [0] * 114  # but for its trips
    assert abs(car.stored_kwh.iloc[23] - 45) > 0.1


def test_a_prosumer_is_small_and_no_key_is_shown(market):
    folder, _, guest, logs = market
    for party in (ONE, TWO):
        assert "Imported: []" in logs[party]
        assert int(logs[party].split()[-2]) * 1024 < 250e6
    files = [file for file in folder.glob("**/results/**/*") if file.is_file()]
    written = "".join([*logs.values(), *(file.read_text() for file in files)])
    keys = [file.read_text().strip() for file in folder.rglob("key.txt")]
    assert len(keys) == 3
    assert not any(key in written for key in [*keys, rig.GUEST_KEY])
    assert "Elm" not in json.dumps(guest.seen)
    assert {len(call["price_per_mwh"]) for call in guest.seen if "price_per_mwh" in call} == {1}
