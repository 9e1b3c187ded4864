import os
import subprocess
import sys

from tests.shared import ROOT

SCRIPT = """
import gc
from numba.core.dispatcher import Dispatcher
from benchmarks.random_days import small_day
from market.clearing import clear
from market.day import Settings
from market.warm_up import warm_up

def compiled():
    kernels = (k for k in gc.get_objects() if isinstance(k, Dispatcher))
    return {(k.__name__, signature) for k in kernels for signature in k.signatures}

day = small_day(0)
day.devices.flex_hours[:] = 2
warm_up(day)
before = compiled()
cleared = clear(day, Settings())
print([name for name, _ in compiled() - before], cleared.rounds[-1].stage)
"""

FIRST_START = """
from market._compiled import compilers
from market import warm_up
from market.admm.blocks import add_bids
from market._compiled.cache import awaits_compiling

needs = warm_up.Needs(("Panels",))
print(awaits_compiling(add_bids))
warm_up.begin_compiling(needs, is_radial=False)
compilers.wait("prosumers")
print(awaits_compiling(add_bids), awaits_compiling(warm_up.dispatch_steps))
warm_up._run_prosumers(needs)
print(len(add_bids.stats.cache_hits), len(add_bids.stats.cache_misses))
"""

BUILT_IN = """
from market.devices.steps.reservoir import step_reservoirs
from market.devices.steps.stores import step_stores
from market.warm_up import warm_up
from scenarios.inputs.study.load import load_study

study = load_study(None)
warm_up(study.day(study.dates[0]))
print(len(step_stores.signatures), len(step_reservoirs.signatures))
"""


def test_cars_do_not_need_the_kernel_of_charge_points():
    done = subprocess.run(
        [sys.executable, "-c", BUILT_IN], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout.split() == ["1", "0"], done.stderr


def test_a_child_compiles_what_is_needed_and_its_parent_loads_that(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    env.pop("NUMBA_CACHE_LOCATOR_CLASSES", None)
    command = [sys.executable, "-c", FIRST_START]
    done = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False", "True", "1", "0"], done.stderr


def test_no_kernel_is_left_to_compile_during_a_clearing():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["[]", "binaries"], done.stderr
