"""Cutting messages for groups of prosumers, and addresses. No cluster is needed."""

import pickle
from dataclasses import fields

import numpy as np
import pytest

from market.admm.messages import Gains
from market.errors import InputError
from simulators.remote.actor import pack
from simulators.remote.connection import check_address
from simulators.remote.stand_ins import joined, rows_of, split_evenly
from tests.remote.helpers import Note


@pytest.mark.parametrize("seed", range(20))
def test_groups_cover_everybody_once_and_their_messages_join_again(seed):
    rng = np.random.default_rng(seed)
    prosumers, workers = int(rng.integers(0, 12)), int(rng.integers(1, 8))
    groups = split_evenly(prosumers, workers)
    sizes = [group.stop - group.start for group in groups]
    assert len(groups) == max(min(prosumers, workers), 1)
    assert max(sizes) - min(sizes) <= 1

    note = Note(rng.random((prosumers, 5)), rng.random(prosumers) < 0.5, (0.5, True))
    parts = [pickle.loads(pack(rows_of(note, group))) for group in groups]
    assert [len(part.power_kw) for part in parts] == sizes
    assert all(part.for_all == (0.5, True) for part in parts)
    for field in fields(note):
        assert np.array_equal(getattr(joined(parts), field.name), getattr(note, field.name))


def test_an_answer_that_cannot_be_joined_is_not_cut_short():
    with pytest.raises(TypeError, match="must be an array"):
        joined([Gains(1.0), Gains(2.0)])


@pytest.mark.parametrize("size", [4, 400_000])
def test_arrays_arrive_as_the_kernels_take_them(size):
    array = pickle.loads(pack(np.broadcast_to(np.arange(size, dtype=float), (2, size))[:, ::2]))
    assert array.flags.writeable and array.flags.c_contiguous and array.flags.aligned


@pytest.mark.parametrize("address", ["tcp://a.example:8786", "head:8786", "tls://[::1]:1"])
def test_addresses(address):
    assert check_address(address) is None


@pytest.mark.parametrize(
    "address",
    ["", "8786", "head", "tcp://head", "tcp://:1", "tcp://head:x", "tcp://head:99999", "tcp://[:1",
     "http://head:8787", "tcp://head:1/status", "tcp://a b:1", "head:1\n", "scheduler.json", 8786],
)  # fmt: skip
def test_malformed_addresses(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        check_address(address)
