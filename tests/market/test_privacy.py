"""Record everything that agents are given and give back, and look for what must stay private."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

from benchmarks.random_days import random_day, random_devices, random_feeder, unmanaged_flow
from market.admm import messages, roles
from market.admm.stages import Admm
from market.day import Settings
from market.model.outcome import Plan

PUBLISHED = ("plan", "limit_prices")  # to the devices and the results, after the last round


class Tap:
    """Stands in for an agent, and logs what goes in and out."""

    def __init__(self, agent, received, sent):
        self.__dict__.update(agent=agent, received=received, sent=sent)

    def __getattr__(self, name):
        member = getattr(self.agent, name)
        if not callable(member) or name in PUBLISHED:
            return member

        def call(*arguments, **named):
            self.received.extend([*arguments, *named.values()])
            self.sent.append(member(*arguments, **named))
            return self.sent[-1]

        return call


def numbers_in(thing):
    if is_dataclass(thing):
        thing = [getattr(thing, field.name) for field in fields(thing)]
    if isinstance(thing, dict):
        thing = list(thing.values())
    if isinstance(thing, list | tuple):
        return np.concatenate([numbers_in(part) for part in thing] + [np.zeros(0)])
    values = np.asarray(thing)
    return np.abs(values).ravel() if values.dtype.kind == "f" else np.zeros(0)


def leaked(secrets, traffic):
    """The secrets that appear in the traffic, in any unit's power of a thousand."""
    seen = np.unique(numbers_in(traffic))
    secrets = np.unique(numbers_in(secrets))
    secrets = secrets[np.isfinite(secrets) & (secrets != np.round(secrets, 4))]
    assert len(secrets) > 10
    scaled = np.concatenate([secrets * scale for scale in (1e-3, 1, 1e3)])
    below, above = (np.searchsorted(seen, scaled * (1 + side)) for side in (-1e-13, 1e-13))
    return scaled[above > below].tolist()


@pytest.fixture(scope="module")
def recorded():
    """A day with a fee, a binding line and binaries, so that every kind of message is sent."""
    rng = np.random.default_rng(4)
    devices = random_devices(rng, np.array([2, 2, 4, 5]), rng.uniform(100, 200, 4), flex_hours=3)
    day = random_day(rng, random_feeder(rng, 6), devices)
    flow = unmanaged_flow(day, with_pv=False)
    kva = np.array([np.inf, 700 * np.hypot(flow.p, flow.q)[:, 1].max(), *[np.inf] * 4])
    day = replace(day, feeder=replace(day.feeder, rating_up_kva=kva, rating_down_kva=kva))
    settings = Settings(import_fee_per_mwh=20)
    received, sent = ({role: [] for role in ("prosumers", "lmo", "dso")} for _ in range(2))

    def tapped(role, kind):
        def start(*arguments):
            received[role].extend(arguments)
            return Tap(kind(*arguments), received[role], sent[role])

        return start

    host = roles.ThisProcess()
    host.prosumers, host.dso = tapped("prosumers", host.prosumers), tapped("dso", host.dso)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(roles, "Lmo", tapped("lmo", roles.Lmo))
        agents = roles.start_agents(day, settings, host)
        solution = Admm(agents, settings, 1.0).solve()
        agents.lmo.adopt(agents.prosumers.adopt(solution.plan), solution.energy_price_per_mwh)
    assert solution.converged
    return day, solution, received, sent


def test_prosumers_and_dso_speak_only_in_messages(recorded):
    _, _, received, sent = recorded
    kinds = {type(thing) for role in ("prosumers", "dso") for thing in sent[role]}
    # Beyond the data that each was started with.
    kinds |= {type(thing) for thing in received["prosumers"][4:] + received["dso"][5:]}
    defined = {kind for kind in vars(messages).values() if is_dataclass(kind)}
    # The int is the count of rounds waited, by which the prosumers confirm the last prices.
    assert kinds - {type(None), int, messages.Tuning, Plan} == defined


def test_no_device_data_reaches_lmo_or_dso(recorded):
    day, solution, received, _ = recorded
    secrets = [day.devices, day.state, day.pv]
    assert leaked(secrets, received["lmo"] + received["dso"]) == []
    assert leaked(secrets, received["prosumers"]) != []  # the search does find things
    rows = {len(v) for thing in received["lmo"] if is_dataclass(thing) for v in arrays_of(thing)}
    assert len(solution.device_kw) not in rows


def test_the_lmo_cannot_work_out_a_forecast(recorded):
    """It may combine all that it hears up to the second round, with the best weights there are."""
    day, _, received, sent = recorded
    heard = [m for m in received["lmo"] if isinstance(m, messages.Registration | messages.Bids)][:3]
    opening = next(m for m in sent["lmo"] if isinstance(m, messages.Opening))
    known = [v for message in heard for v in arrays_of(message) if v.shape == (4, 24)]
    known += [heard[1].bid_slope * opening.price_per_mwh, np.ones((4, 24))]
    unchanged_kw = day.fleet().unchanged_kw()
    load_kw, pv_kw = unchanged_kw[0::4], unchanged_kw[1::4]
    for prosumer in range(4):
        basis = np.array([values[prosumer] for values in known]).T
        for secret_kw in (load_kw[prosumer], pv_kw[prosumer], (load_kw + pv_kw)[prosumer]):
            guess_kw = basis @ np.linalg.lstsq(basis, secret_kw, rcond=None)[0]
            assert np.std(guess_kw - secret_kw) > 0.01 * np.std(secret_kw)


def test_the_dso_sees_sums_per_bus_only(recorded):
    _, _, received, _ = recorded
    tables = [v for thing in received["dso"][5:] for v in arrays_of(thing) if v.ndim == 2]
    assert {len(table) for table in tables} == {3}  # four prosumers at three buses


def test_no_feeder_data_leaves_the_dso(recorded):
    day, _, received, sent = recorded
    assert leaked(day.feeder, sent["dso"] + received["lmo"] + received["prosumers"]) == []
    assert leaked(day.feeder, received["dso"]) != []


def arrays_of(message):
    values = (getattr(message, field.name) for field in fields(message))
    return [value for value in values if isinstance(value, np.ndarray)]
