"""What the tests send to the workers, which import it from here."""

import pickle
import time
from dataclasses import dataclass

import numpy as np


@dataclass
class Note:
    power_kw: np.ndarray
    flags: np.ndarray
    for_all: tuple


def agents_on(dask_worker):
    """Everything that this worker's actors hold, pickled."""
    return [pickle.dumps(actor.agent) for actor in dask_worker.state.actors.values()]


def count_actors(dask_worker):
    return len(dask_worker.state.actors)


def kernel_signatures():
    from market.admm.blocks import take_in
    from market.network.radial.dispatch import dispatch_steps

    return {str(each) for kernel in (take_in, dispatch_steps) for each in kernel.signatures}


def set_build(build):
    """None takes it away, as if the import had failed."""
    from simulators.remote import actor

    actor.BUILD = build
    if build is None:
        del actor.BUILD


class Slow:
    """Unpickles as None after some seconds of work that needs the interpreter, like a compile."""

    def __init__(self, seconds):
        self.seconds = seconds

    def __reduce__(self):
        return _keep_busy, (self.seconds,)


def _keep_busy(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


class Raising:
    """Raises on the worker that unpickles it."""

    def __init__(self, error):
        self.error = error

    def __reduce__(self):
        return _raise, (self.error,)


def _raise(error):
    raise error
