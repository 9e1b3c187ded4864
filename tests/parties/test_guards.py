"""What the market and its parties refuse, and what they then say."""

import json
import shutil
import subprocess
from contextlib import suppress

import jsonschema
import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from market.errors import InputError
from simulators.parties import protocol, vetting
from simulators.parties.access import CERTIFICATE, TLS_KEY
from tests.parties import rig
from tests.shared import ROOT
from twoloop.cli import main

DEVICES = "prosumer,bus,kind,kw,kwh\nanna,Elm 1,battery,5,10\nben,Mill 2,load,3,\n"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Two prosumers, on a day that clears in a few rounds."""
    devices = tmp_path_factory.mktemp("small") / "devices.csv"
    devices.write_text(DEVICES)
    keys = {"prosumers__devices": str(devices), "time__lookahead_hours": 0}
    return lambda days=1: rig.study_of(rig.EXAMPLES / "winter-street", days, **keys)


def with_guest(study, folder, guest, **options):
    market = rig.Market(study, folder, groups=1)
    rig.add_guest(folder, "Elm 2")
    market.serve(**options)
    market.join()

    def has_every_bill():
        with suppress(ConnectionClosed):
            guest.run(str(market.address), rig.GUEST_KEY)
        return len(guest.bills) == len(study.dates)

    rig.until(has_every_bill)
    market.finish()
    return market


def test_a_client_without_twoloop_trades_by_the_schema(small, tmp_path):
    schema = json.loads((ROOT / "docs/protocol.schema.json").read_text())
    assert schema == protocol.json_schema()  # python -m simulators.parties.protocol writes it
    assert "import twoloop" not in (ROOT / "examples/tiny_prosumer.py").read_text()
    seen = {}

    class Noting(rig.Guest):
        def answer(self, call):
            seen[call["kind"]] = call
            return super().answer(call)

        def send(self, message):
            seen[message["kind"]] = message
            for _ in range(2):  # repeating does no harm
                with suppress(ConnectionClosed):
                    super().send(message)

    guest = Noting(free_kw=3.0, slope=0.01)
    market = with_guest(small(), tmp_path, guest)
    for message in seen.values():
        jsonschema.validate(message, schema)
    assert {"enrol", "open", "invite", "price", "result", "bid", "progress"} <= set(seen)
    own = market.table("lmo", "prices").query("prosumer == 'guest'")
    np.testing.assert_allclose(own.net_kw, 3 - 0.01 * own.price_per_mwh, atol=1e-3)
    assert sum(guest.bills.values()) == pytest.approx((own.net_kw * own.price_per_mwh).sum() / 1000)
    page = (ROOT / "docs/protocol.md").read_text()
    names = {*protocol.KINDS, *(name for fields in protocol.KINDS.values() for name in fields)}
    assert {name for name in names if f"`{name}`" not in page} == set()


def spoilt(**changes):
    return lambda bid: json.dumps(bid | changes)


SPOILT = {
    "it is not JSON": lambda bid: "[" * 9999,
    "it is longer than": lambda bid: json.dumps(bid) + " " * 30_000,
    "it is longer than ": lambda bid: " " * 3_000_000,
    "net_kw is not finite": spoilt(net_kw=[[float("nan")] * 24]),
    "net_kw must have 24 entries": spoilt(net_kw=[[1.0] * 23]),
    "net_kw is beyond most_kw": spoilt(net_kw=[[1e9] * 24]),
    "free_kw implies a price": spoilt(free_kw=[[1e9] * 24]),
    "bid_slope must be above 0": spoilt(bid_slope=[[-1] * 24]),
    "its sender must be prosumers/guest": spoilt(sender="prosumers/group-1"),
    "a prosumer sends no verdict": spoilt(kind="verdict"),
    "it answers no call": spoilt(round=10**6),
}


def test_a_bad_bid_is_refused_and_its_sender_counts_as_silent(small, tmp_path):
    study = small(len(SPOILT) + 1)
    spoilers = dict(zip(map(str, study.dates), SPOILT.values(), strict=False))

    class Careless(rig.Guest):
        def send(self, message):
            if message["kind"] == "bid" and message["round"] > 2 and message["day"] in spoilers:
                return self.socket.send(spoilers[message["day"]](message))
            return super().send(message)

    market = with_guest(study, tmp_path, Careless(free_kw=1.0))
    days = market.table("lmo", "days")
    assert set(days.status) == {"cleared"}
    assert days.silent_prosumers.tolist() == [1] * len(SPOILT) + [0]
    for reason, notes in zip(SPOILT, days.notes, strict=False):
        assert f"offered: guest. Refused {rig.GUEST}, since {reason}" in notes
    own = market.table("lmo", "prices").query("prosumer == 'guest'")
    np.testing.assert_allclose(own.net_kw, 1, atol=1e-5)


@pytest.mark.parametrize(
    "kind, changes",
    [("progress", {"residuals": [[0, 0, 50, 0]]}), ("progress", {"bid": 0}), ("bid", {"bid": 0})],
)
def test_one_that_never_agrees_cannot_stall_the_market(small, tmp_path, monkeypatch, kind, changes):
    monkeypatch.setattr(vetting, "_WATCHED_ROUNDS", 20)

    class Stubborn(rig.Guest):
        def send(self, message):
            super().send(message | changes if message["kind"] == kind else message)

    (day,) = with_guest(small(), tmp_path, Stubborn()).table("lmo", "days").itertuples()
    assert (day.status, day.silent_prosumers) == ("cleared", 1)
    assert day.outer_rounds < 200


def test_one_that_floods_and_never_answers_cannot_stall_the_market(small, tmp_path):
    market, guest = rig.Market(small(), tmp_path, groups=1), rig.Guest()
    rig.add_guest(tmp_path, "Elm 2")
    market.serve(wait=2, deadline=0.5)
    headers = {"Authorization": f"Bearer {rig.GUEST_KEY}"}
    options = {"additional_headers": headers, "proxy": None, "close_timeout": 0}
    with connect(f"ws://{market.address}/", **options) as guest.socket:
        for _ in range(1500):
            guest.send(guest.message("ready", {"day": ""}))
        market.join()
        market.finish()
    (day,) = market.table("lmo", "days").itertuples()
    assert day.status == "cleared"
    assert "guest" in day.notes


def test_one_that_was_away_fetches_the_days_that_it_missed(small, tmp_path):
    market = rig.Market(small(2), tmp_path, groups=None)
    market.serve(wait=0, deadline=0.1)
    market.join("dso")
    market.finish()
    assert "Never heard, so each counted with no power: anna, ben" in "".join(market.said)
    assert "have not fetched their last results" in "".join(market.said)
    market.serve()
    market.join()
    market.finish()
    assert market.table("prosumers/ben", "days").silent.tolist() == [True, True]
    assert len(market.table("lmo", "days")) == 2
    own = market.table("prosumers/ben", "prices")
    bill = market.table("prosumers/ben", "bills").bill.sum()
    assert bill == pytest.approx((own.net_kw * own.price_per_mwh).sum() / 1000)
    assert bill > 1


def test_a_wrong_key_version_or_time_is_named_with_its_fix(small, tmp_path):
    market = rig.Market(small(), tmp_path, groups=1)
    market.serve()
    folder = tmp_path / market.parties[1]

    def refused(file, old, new):
        text = (folder / file).read_text()
        (folder / file).write_text(text.replace(old or text, new))
        with pytest.raises(InputError) as caught:
            market.take_part(market.parties[1])
        (folder / file).write_text(text)
        return str(caught.value)

    assert "from the same `twoloop split`" in refused("key.txt", "", "0" * 64)
    assert "sender must be prosumers/group-1" in refused("party.toml", "group-1", "group-2")

    class Newer(rig.Guest):
        def send(self, message):
            super().send(message | {"version": 2})

    with pytest.raises(ConnectionClosed, match=r"version 2 of the protocol, not 1\. Install"):
        Newer().run(str(market.address), (folder / "key.txt").read_text().strip())
    market.join("dso")
    said = refused("party.toml", "lookahead_hours = 0.0", "lookahead_hours = 3")
    assert "steps = 27 on 2025-01-13, and the market's 24" in said
    market.join(market.parties[1])
    market.finish()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl, to make a certificate")
def test_tls(small, tmp_path):
    def certify(folder):
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
        command += f" -subj /CN=market -addext subjectAltName=IP:127.0.0.1 -keyout {TLS_KEY}"
        subprocess.run(
            [*command.split(), "-out", CERTIFICATE], cwd=folder, check=True, capture_output=True
        )

    market = rig.Market(small(), tmp_path, groups=1)
    certify(tmp_path / "lmo")
    certify(tmp_path / market.parties[1])
    market.serve()
    with pytest.raises(InputError, match=r"Cannot trust the market .* Copy the LMO's"):
        market.take_part(market.parties[1])
    for party in market.parties:
        shutil.copy(tmp_path / "lmo" / CERTIFICATE, tmp_path / party)
    market.join()
    market.finish()
    assert "with TLS" in market.said[0]
    assert market.table("lmo", "days").silent_prosumers.tolist() == [0]


@pytest.mark.parametrize(
    "words, fix",
    [
        ("serve lmo --listen 192.0.2.1:8750", "needs TLS"),  # refused before anything is bound
        ("serve lmo --listen 8750", "Write HOST:PORT"),
        ("serve lmo --deadline nan", "--deadline more than 0"),
        ("serve dso", "Run it with `twoloop join`"),
        ("join lmo", "Run it with `twoloop serve`"),
        ("join prosumers", "has no party.toml"),
        ("join dso --market ws://127.0.0.1:1/", "Write HOST:PORT"),
    ],
)
def test_a_wrong_command_line(small, tmp_path, monkeypatch, capsys, words, fix):
    rig.Market(small(), tmp_path)
    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    assert fix in capsys.readouterr().err


def test_any_damage_to_a_message_is_refused_or_leaves_it_sound():
    rng, table = np.random.default_rng(3), np.ones((2, 3))
    content = dict.fromkeys(("net_kw", "free_kw", "bid_slope"), table)
    content |= {"bid": 1, "keeps_binaries": [True, False]}
    text = protocol.encode("bid", "anna", protocol.Stamp("2025-01-13", 5, 2), content)
    pieces = [
        "",
        "null",
        "[]",
        "{}",
        '"1"',
        "1e999",
        "true",
        "[[",
        "]",
        "9" * 400,
        "-1",
        ",",
        "NaN",
    ]
    refused = 0
    for _ in range(3000):
        at = rng.integers(len(text))
        damaged = text[:at] + rng.choice(pieces) + text[at + rng.integers(5) :]
        try:
            message = protocol.checked(protocol.parse(damaged), rows=2, steps=3)
        except protocol.BadMessageError:
            refused += 1
        else:
            assert message["free_kw"].shape == (2, 3)
            assert np.isfinite(message["free_kw"]).all()
    assert 2000 < refused < 3000
