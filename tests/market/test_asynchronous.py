"""Rounds whose messages are late, lost, repeated and out of order."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import twoloop
from benchmarks.random_days import stress_day
from market.admm import lossy
from market.admm.calls import Call, Invitation
from market.admm.messages import Opening, Signal
from market.admm.penalty import AdaptivePenalty
from market.admm.prosumers import Prosumers
from market.admm.responder import Responder
from market.admm.roles import ThisProcess, start_agents
from market.admm.stages import Admm
from market.clearing import clear
from market.day import Messages
from scenarios.inputs.study.load import load_study
from scenarios.run import run_study
from tests.shared import ROOT, shared

STREET = ROOT / "scenarios/inputs/study/examples/winter-street"
BAD = {"loss": 0.2, "delay_rounds": 2}


@pytest.fixture(scope="module")
def street():
    study = load_study(STREET, {"time.days": 1})
    day = study.day(study.dates[0])
    return day, study.settings, clear(day, study.settings)


def test_prosumers_in_one_array_answer_as_they_would_apart():
    """With inverters and connections, and with each call reaching only some."""
    keys = {"prosumers.share": 0.02, "prosumers.reactive": True, "tariff.peak_per_kw_day": 0.1}
    study = load_study(None, keys | {"time.days": 1})
    day, rng = study.day(study.dates[0]), np.random.default_rng(1)

    def responder(own):
        devices, forecasts = day.devices.subset(own), day.forecasts.subset(day.devices, own)
        return Responder(Prosumers(devices, forecasts, day.state[day.devices.rows_of(own)]))

    together, apart = responder(slice(0, 4)), [responder(slice(n, n + 1)) for n in range(4)]
    rows, holds = together.prosumer_of_row, np.zeros(4, int)
    opening = Opening(rng.uniform(0, 99, (len(rows), len(day.horizon))), 20.0)
    tuning = AdaptivePenalty(50, 100, 100, len(day.horizon)).begin()._replace(pooled=0.1)
    for now in range(1, 16):
        price = rng.uniform(0, 99, opening.price_per_mwh.shape)
        for question in (Invitation(price, tuning), Signal(price)):
            reached = rng.random(4) < 0.6
            answer = together.answer(Call(now, question, holds, (opening,)), reached)
            for at in np.flatnonzero(reached):
                own = [
                    replace(m, price_per_mwh=m.price_per_mwh[rows == at])
                    for m in (question, opening)
                ]
                call = Call(now, own[0], holds[[at]], (own[1],))
                alone = apart[at].answer(call, np.array([True]))
                assert alone.bid == answer.bid[reached[:at].sum()]
                for name, values in vars(alone.body).items() if alone.bid else ():
                    found = getattr(answer.body, name)[rows[reached[rows]] == at]
                    np.testing.assert_allclose(found, values, rtol=1e-9, atol=1e-9)
            if isinstance(question, Invitation):  # some answers are lost
                holds = holds.copy()
                holds[reached] = np.where(
                    rng.random(reached.sum()) < 0.7, answer.bid, holds[reached]
                )
    assert holds.min() > 5


def test_repeated_and_reordered_calls_and_answers_do_no_harm(street, monkeypatch):
    day, settings, in_step = street
    rng, calls, answers = np.random.default_rng(2), [], []

    class Echoing(lossy.LossyLink):
        def call(self, call, to):
            answers.extend(found := super().call(call, to))
            calls.append(call)
            old = calls[-int(rng.integers(1, min(len(calls), 9) + 1))]
            found.append(self._responder.answer(old, rng.random(len(to)) < 0.5))
            found += [answers[at] for at in rng.integers(len(answers), size=2 * bool(answers))]
            return [found[at] for at in rng.permutation(len(found))]

    monkeypatch.setattr(lossy, "LossyLink", Echoing)
    cleared = clear(day, replace(settings, messages=Messages(**BAD)))
    assert (cleared.status, cleared.traffic.silent_prosumers) == ("cleared", 0)
    np.testing.assert_allclose(cleared.prices.dlmp, in_step.prices.dlmp, atol=0.1)


@pytest.mark.parametrize("dropout", [0, 0.3])
def test_the_rounds_end_on_what_everybody_holds(street, dropout):
    day, settings, _ = street
    host = lossy._LossyHost(day, Messages(**BAD, dropout=dropout), ThisProcess())
    agents = start_agents(day, settings, host)
    heard = np.zeros((len(day.devices.prosumer_names), len(day.horizon)))
    learn = (direct := agents.prosumers.prosumers).learn

    def noting(signal, waits):
        heard[~waits] = signal.price_per_mwh[~waits]
        return learn(signal, waits)

    direct.learn = noting
    solution = Admm(agents, settings, 1.0).solve()
    is_silent = agents.prosumers.is_silent
    assert solution.converged and not solution.soft_limits
    assert is_silent.any() == bool(dropout)
    np.testing.assert_array_equal(heard[~is_silent], agents.lmo.signal().price_per_mwh[~is_silent])
    net_kw = day.devices.sum_by_prosumer(solution.device_kw)
    np.testing.assert_allclose(net_kw, agents.prosumers.offered.net_kw, atol=1e-6)


@pytest.mark.parametrize("seed", [3, 4, 8])
def test_a_stress_day_converges_whoever_drops_out(seed):
    day, settings = stress_day(seed)
    cleared = clear(day, replace(settings, messages=Messages(**BAD, dropout=0.3)))
    assert cleared.status != "not_converged"
    assert cleared.traffic.silent_prosumers > 0


def test_a_second_opening_leaves_the_silent_as_they_are(monkeypatch):
    """A day whose limits no price keeps goes back to the penalty, if Farkas' test misses that."""
    monkeypatch.setattr(Admm, "_cannot_keep_limits", lambda *_: False)
    day, settings = stress_day(27)

    def solved(faults):
        agents = start_agents(day, settings, lossy._LossyHost(day, faults, ThisProcess()))
        return agents.prosumers, Admm(agents, settings, day.horizon.step_hours).solve()

    exchange, solution = solved(Messages(**BAD, dropout=0.6))
    assert sum(isinstance(order, Opening) for order in exchange._orders) == 2
    assert solution.converged and solution.soft_limits and exchange.is_silent.any()
    net_kw = day.devices.sum_by_prosumer(solution.device_kw)
    np.testing.assert_allclose(net_kw, exchange.offered.net_kw, atol=1e-6)
    # And a link that loses nothing changes nothing.
    in_step = Admm(start_agents(day, settings, ThisProcess()), settings, day.horizon.step_hours)
    np.testing.assert_array_equal(solved(Messages())[1].device_kw, in_step.solve().device_kw)


def test_margins_are_kept_around_those_that_dropped_out_in_an_earlier_pass(street):
    day, settings, in_step = street
    cleared = clear(day, replace(settings, risk=0.05, messages=Messages(dropout=0.2)))
    assert cleared.status == "cleared"
    assert cleared.traffic.silent_prosumers > 3
    assert cleared.import_kw.max() < in_step.import_kw.max() - 1


@pytest.mark.parametrize("name", ["congested", "import-fee"])
def test_a_reference_day_keeps_its_tolerances(name):
    folder = shared("cases", name)
    study = load_study(folder, {"messages": BAD})
    cleared = clear(study.day(study.dates[0]), study.settings)
    expected = json.loads((folder / "expected.json").read_text())
    assert cleared.status == "cleared"
    assert cleared.cost == pytest.approx(expected["cost"], abs=expected["tolerance"])
    known = pd.read_csv(folder / "dlmp.csv", index_col=0)
    np.testing.assert_allclose(cleared.prices.dlmp.T, known, atol=0.1)
    exchanges = len(cleared.rounds) * len(study.devices.prosumer_names)
    assert cleared.traffic.lost_messages == pytest.approx(0.2 * exchanges, rel=0.15)
    assert cleared.traffic.late_messages == pytest.approx(0.8 * 2 / 3 * exchanges, rel=0.15)


def test_one_that_is_never_heard_counts_with_its_last_day(street):
    day, settings, in_step = street
    deaf = replace(settings, messages=Messages(loss=1.0))
    first, later = clear(day, deaf), clear(replace(day, last_kw=in_step.device_kw), deaf)
    assert first.traffic.silent_prosumers == later.traffic.silent_prosumers == 36
    assert first.notes[0].startswith("Never heard, so each counted with no power: Elm 1a, Elm 1b")
    assert "its last day's schedule: Elm 1a" in later.notes[0]
    # The same day again, so the transformer is as full as it was.
    assert later.import_kw.max() == pytest.approx(in_step.import_kw.max(), rel=0.02)
    assert first.import_kw.max() != pytest.approx(in_step.import_kw.max(), rel=0.02)


def test_a_resumed_run_equals_an_unbroken_one_and_says_what_was_lost(tmp_path):
    def run(out, days, **options):
        keys = {"messages": {"loss": 0.93}, "market.max_rounds": 60, "operation": None}
        return run_study(load_study(STREET, keys | {"time.days": days}), tmp_path / out, **options)

    whole = run("whole", 2)
    run("parts", 1, report=False)
    parts = run("parts", 2, resume=True, report=False)
    assert "its last day's schedule" in whole.days.notes[1]
    pd.testing.assert_frame_equal(parts.devices, whole.devices, check_exact=True)
    pd.testing.assert_frame_equal(parts.buses, whole.buses, check_exact=True)
    lost = f"{whole.days.lost_messages.sum():,} lost and 0 late; up to"
    for text in (twoloop.load(whole.folder).summary(), (whole.folder / "report.html").read_text()):
        assert lost in text
        assert "Never heard" in text
