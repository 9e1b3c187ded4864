"""Agents on real workers. The tests share one cluster, and the last ones take it apart."""

import os
import pickle
import signal
import socket
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from unittest import mock

import numpy as np
import pytest

import twoloop
from benchmarks.random_days import small_day
from market.admm.roles import start_agents
from market.clearing import clear
from market.day import Settings
from market.errors import InputError, RunError
from scenarios.run import run_study
from simulators.remote import actor
from simulators.remote.host import connect
from simulators.remote.stand_ins import RemoteDso
from simulators.remote.workers import Worker, WorkerLostError
from simulators.stores.layout import finished_days
from tests.cluster import running_cluster, wait_until
from tests.cosim.studies import assert_same_results, run, write_study
from tests.operation import three_buses
from tests.remote import helpers
from twoloop.cli import main

SETTINGS = Settings(import_fee_per_mwh=12)
needs_signals = pytest.mark.skipif(os.name == "nt", reason="Windows cannot freeze a process")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    clear(small_day(0), SETTINGS)  # compiles once, for all workers
    with running_cluster(tmp_path_factory.mktemp("cluster"), workers=3) as started:
        yield started


@pytest.fixture
def host(cluster):
    with connect(cluster.address) as connected:
        yield connected


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def in_process(study, tmp_path_factory):
    return run(study, tmp_path_factory.mktemp("local") / "run").folder


def impatient(seconds=2):
    """Dask's own setting does not go below 10 s."""
    return mock.patch("simulators.remote.connection.patience_seconds", return_value=seconds)


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def before_dispatch(monkeypatch, action, *, day=1):
    """Act once, before the third message to the DSO of that day."""
    original, seen = RemoteDso.__getattr__, []

    def spy(self, method):
        seen.append(method)
        if seen.count("connect") == day and seen[-4:] == ["connect", *["dispatch"] * 3]:
            action()
        return original(self, method)

    monkeypatch.setattr(RemoteDso, "__getattr__", spy)


def assert_identical(got, expected):
    if is_dataclass(expected):
        for field in fields(expected):
            if field.name not in ("clearing_seconds", "notes"):
                assert_identical(getattr(got, field.name), getattr(expected, field.name))
    elif isinstance(expected, tuple | list):
        assert type(got) is type(expected)
        for one, other in zip(got, expected, strict=True):
            assert_identical(one, other)
    else:
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("prosumers", [0, 1, 7])
def test_a_day_is_the_same_bit_for_bit(host, prosumers):
    day = small_day(1, prosumers=prosumers)
    local, remote = clear(day, SETTINGS), clear(day, SETTINGS, host)
    assert_identical(remote, local)
    assert remote.notes == local.notes


def test_so_is_a_day_with_margins_that_is_cleared_again(cluster, tmp_path):
    keys = {"operation.guard": "market", "market.risk": 0.2, "actuals.load_error": 0.05}
    keys |= three_buses.measured(tmp_path, load=[1.4] + [1] * 23)
    rows = [three_buses.battery(2, 30, 100), three_buses.load(3, 10, flex_share=0.1)]
    study = three_buses.study(tmp_path, rows, keys, (30, ""), price=[10, 20, 30, 40] + [90] * 20)
    for name, scheduler in (("local", None), ("remote", cluster.address)):
        days = run_study(study, tmp_path / name, scheduler=scheduler, report=False).days
        assert days["recleared_steps"][0] > 0 and days["margin_cost"][0] > 0
    assert_same_results(tmp_path / "local", tmp_path / "remote")


def test_so_is_a_day_with_binaries(cluster, host):
    day = small_day(3, prosumers=5)
    day = replace(day, devices=day.devices.with_values(flex_hours=np.full(len(day.devices), 3.0)))
    local = clear(day, SETTINGS)
    assert "binaries" in {each.stage for each in local.rounds}
    assert_identical(clear(day, SETTINGS, host), local)
    # Arrays of another layout would cost each worker a compile.
    on_workers = set().union(*cluster.client.run(helpers.kernel_signatures).values())
    assert on_workers and on_workers <= helpers.kernel_signatures()


def test_each_worker_holds_only_its_own_data_and_only_for_the_day(cluster, host):
    day = small_day(2, prosumers=4)
    wait_until(lambda: not any(cluster.client.run(helpers.count_actors).values()), "old actors")

    def inspect():
        agents = start_agents(day, SETTINGS, host)
        agents.prosumers.open(agents.lmo.opening())
        agents.prosumers.bid(agents.lmo.begin(1e4))
        return cluster.client.run(helpers.agents_on)

    held = {}
    for (content,) in host.attempt(inspect, []).values():
        agent = pickle.loads(content)
        names = agent._devices.prosumer_names if hasattr(agent, "_devices") else ["dso"]
        held[" ".join(names)] = content

    def holders(*secrets):
        return {name for name, data in held.items() if any(s.tobytes() in data for s in secrets)}

    assert set(held) == {"dso", "p0 p1", "p2 p3"}
    assert holders(*day.feeder.r_pu[1:], *day.feeder.load_kw[1:]) == {"dso"}
    devices = day.devices
    for group, rows in {"p0 p1": slice(0, 8), "p2 p3": slice(8, 16)}.items():
        columns = (devices.kw, devices.cost_per_mwh, devices.kwh, day.state)
        assert holders(*(v for column in columns for v in column[rows] if v > 0)) == {group}
    wait_until(lambda: not any(cluster.client.run(helpers.count_actors).values()), "the release")


def test_another_method_says_that_it_pools_the_data(host):
    day, settings = small_day(1), Settings(method="independent")
    remote = clear(day, settings, host)
    assert_identical(remote, clear(day, settings))
    assert "Method independent pools all data in the client process" in remote.notes[0]


def test_a_run_is_the_same(cluster, study, in_process, tmp_path):
    results = twoloop.run(study, tmp_path / "run", scheduler=cluster.address)
    assert_same_results(tmp_path / "run", in_process)
    assert "the DSO and 2 groups of prosumers" in results.summary()


def with_dso(host, use):
    day, notes = small_day(1), []
    return host.attempt(lambda: use(start_agents(day, SETTINGS, host).dso), notes), notes


@pytest.mark.parametrize(
    ("raised", "arrives", "text"),
    [
        (InputError("one", "two"), InputError, "^one\ntwo$"),
        (RunError("no licence"), RunError, "^no licence$"),
        (OSError("disk"), RunError, r"\(Dso\) failed on worker worker-0 .*: OSError: disk"),
    ],
)
def test_an_agents_error_arrives(host, raised, arrives, text):
    with pytest.raises(arrives, match=text):
        with_dso(host, lambda dso: dso.verify(helpers.Raising(raised)))


def test_a_long_call_is_no_loss(cluster):
    def work(dso):
        return dso.__getattr__("__eq__")(helpers.Slow(3))

    with impatient(), connect(cluster.address) as host:
        assert with_dso(host, work) == (NotImplemented, [])


@pytest.mark.parametrize(
    ("build", "text"), [("0.0.1", "has twoloop 0.0.1"), (None, "cannot load twoloop")]
)
def test_a_worker_needs_the_same_twoloop(cluster, host, build, text):
    cluster.client.run(helpers.set_build, build, workers=[address_of(cluster, "worker-1")])
    try:
        with pytest.raises(RunError, match=f"Worker worker-1 .* {text}.* Install twoloop"):
            clear(small_day(1), SETTINGS, host)
    finally:
        cluster.client.run(helpers.set_build, actor.BUILD)


def address_of(cluster, name):
    workers = cluster.client.scheduler_info()["workers"]
    return next(address for address, worker in workers.items() if worker["name"] == name)


@pytest.mark.parametrize("listens", [False, True])
def test_a_closed_or_silent_port_is_an_error(listens, study, tmp_path):
    with socket.socket() as port, impatient(0.5):
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(
            RunError, match=f"No Dask scheduler answered at {address} within"
        ) as end:
            twoloop.run(study, tmp_path / "run", scheduler=address)
    assert "resume=True" in end.value.__notes__[0]


def test_a_malformed_address_writes_nothing(study, tmp_path, capfd):
    assert main(["run", str(study), "--out", str(tmp_path / "run"), "--scheduler", "head"]) == 2
    assert "tcp://HOST:PORT" in capfd.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_day_that_loses_a_worker_every_time_is_given_up(host):
    work = mock.Mock(side_effect=WorkerLostError(Worker("small", "tcp://127.0.0.1:1")))
    with pytest.raises(RunError, match="Gave up on the day after 4 attempts"):
        host.attempt(work, [])
    assert work.call_count == 4


@needs_signals
def test_a_worker_that_is_frozen_already_is_left_out_for_good(cluster):
    with impatient(), connect(cluster.address) as host, frozen(cluster.workers["worker-1"]):
        first, second = (clear(small_day(1), SETTINGS, host) for _ in range(2))
    assert "worker-1" in first.notes[0] and "cannot be reached" in first.notes[0]
    assert second.notes == first.notes[1:]


@needs_signals
def test_a_frozen_worker_costs_a_retry(cluster, monkeypatch):
    day, worker = small_day(1), cluster.workers["worker-2"]
    before_dispatch(monkeypatch, lambda: worker.send_signal(signal.SIGSTOP))
    try:
        with impatient(), connect(cluster.address) as host:
            remote = clear(day, SETTINGS, host)
    finally:
        worker.send_signal(signal.SIGCONT)
    assert_identical(remote, clear(day, SETTINGS))
    assert "worker-2" in remote.notes[0] and "no sign of life for 2 s" in remote.notes[0]


@needs_signals
def test_a_frozen_scheduler_is_an_error(cluster):
    with (
        impatient(),
        connect(cluster.address) as host,
        frozen(cluster.scheduler),
        pytest.raises(RunError, match=r"Lost the scheduler .* no answer for 2 s"),
    ):
        clear(small_day(1), SETTINGS, host)


def test_a_killed_worker_costs_a_retry(cluster, study, in_process, tmp_path, monkeypatch, capfd):
    before_dispatch(monkeypatch, lambda: cluster.kill_worker("worker-0"), day=2)
    out = tmp_path / "run"
    assert main(["run", str(study), "--out", str(out), "--scheduler", cluster.address]) == 0
    printed = capfd.readouterr()
    assert "was lost. The day was cleared again" in printed.out
    assert printed.err == ""
    remote, local = twoloop.load(out), twoloop.load(in_process)
    assert ["worker-0" in notes for notes in remote.days["notes"]] == [False, True]
    for table in ("system", "buses", "devices", "rounds", "bills"):
        assert getattr(remote, table).equals(getattr(local, table))


def test_with_no_worker_left_the_run_can_be_resumed(
    cluster, study, in_process, tmp_path, monkeypatch, capfd
):
    before_dispatch(monkeypatch, lambda: [*map(cluster.kill_worker, cluster.workers)], day=2)
    out = tmp_path / "run"
    command = ["run", str(study), "--out", str(out), "--scheduler", cluster.address]
    with impatient():
        assert main(command) == 1
    cause, advice = capfd.readouterr().err.splitlines()
    assert "was lost" in cause and "no usable worker for 2 s" in cause
    assert advice.startswith("1 of 2 days are stored") and advice.endswith("--resume")
    assert len(finished_days(out)) == 1

    cluster.add_workers(1)
    assert main([*command, "--resume"]) == 0
    assert "had to share a worker" in capfd.readouterr().out
    assert_same_results(out, in_process)


def test_a_killed_scheduler_is_an_error(cluster, host, monkeypatch, capfd):
    if not any(worker.poll() is None for worker in cluster.workers.values()):
        cluster.add_workers(1)
    cluster.client.close()
    before_dispatch(monkeypatch, cluster.scheduler.kill)
    with pytest.raises(RunError, match="Lost the scheduler"):
        for _ in range(2):  # the workers may live to finish the first day
            clear(small_day(1), SETTINGS, host)
    assert capfd.readouterr().err == ""
