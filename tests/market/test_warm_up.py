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
    return sum(len(k.signatures) for k in gc.get_objects() if isinstance(k, Dispatcher))

warm_up()
before = compiled()
day = small_day(0)
day.devices.flex_hours[:] = 2
cleared = clear(day, Settings())
print(compiled() - before, cleared.rounds[-1].stage)
"""


def test_no_kernel_is_left_to_compile_during_a_clearing():
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "binaries"], done.stderr
