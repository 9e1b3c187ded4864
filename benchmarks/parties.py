"""Time a day on which each of many prosumers has a folder and a connection of its own.

The LMO and the DSO are `twoloop serve` and `twoloop join`. The prosumers run the code of `join`
as threads of a few processes, since hundreds of processes would not fit into one computer's memory.
"""

import argparse
import csv
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import psutil

from scenarios.parties.files import Keys, read_key
from scenarios.parties.prosumer import open_prosumer
from simulators.parties.access import Address
from simulators.parties.client import take_part

_PATIENCE_SECONDS = "600"  # so that a busy computer leaves nobody out


def host(folders: list[Path], address: Address) -> float:
    """Returns the CPU seconds from joining on."""

    def quiet(line: str) -> None:
        pass

    with ExitStack() as stack, ThreadPoolExecutor(len(folders)) as threads:
        parties = [stack.enter_context(open_prosumer(Keys(folder), quiet)) for folder in folders]
        before = sum(psutil.Process().cpu_times()[:2])
        list(threads.map(lambda one: take_part(one, address, read_key(one.folder), quiet), parties))
    return sum(psutil.Process().cpu_times()[:2]) - before


def main() -> int:
    from scenarios.inputs.study.load import load_study
    from scenarios.parties.split import split

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prosumers", type=int, default=200, help="at most 750")
    parser.add_argument("--processes", type=int, default=2, help="that hold them")
    args = parser.parse_args()
    keys = {"time.days": 1, "prosumers.aggregate": False}
    study = load_study(None, keys | {"prosumers.share": min(args.prosumers / 700, 1)})
    count = min(args.prosumers, len(study.devices.prosumer_names))
    study = replace(study, devices=study.devices.subset(slice(0, count)))

    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        out, twoloop = Path(name), [sys.executable, "-m", "twoloop"]
        folders = [out / party for party in split(study, out)]

        def start(*words: str) -> "subprocess.Popen[str]":
            process = subprocess.Popen([*twoloop, *words], stdout=subprocess.PIPE, text=True)
            stack.callback(process.kill)
            return process

        patience = ("--wait", _PATIENCE_SECONDS, "--deadline", _PATIENCE_SECONDS)
        lmo = start("serve", str(out / "lmo"), "--listen", "127.0.0.1:0", *patience)
        assert lmo.stdout is not None
        listening = re.search(r"127\.0\.0\.1:\d+", lmo.stdout.readline())
        assert listening is not None
        watched, address = psutil.Process(lmo.pid), Address.of(listening[0], "--market")
        before = sum(watched.cpu_times()[:2])
        start("join", str(out / "dso"), "--market", str(address))
        with ProcessPoolExecutor(args.processes, get_context("spawn")) as pool:
            shares = (folders[first :: args.processes] for first in range(args.processes))
            jobs = [pool.submit(host, share, address) for share in shares]
            next(line for line in lmo.stdout if " rounds, " in line)
            lmo_seconds, lmo_bytes = (
                sum(watched.cpu_times()[:2]) - before,
                watched.memory_info().rss,
            )
            prosumer_seconds = sum(job.result() for job in jobs)
        lmo.communicate()
        (day,) = csv.DictReader((out / "lmo/results/days.csv").read_text("utf-8").splitlines())

    print(f"{count} prosumers, {day['silent_prosumers']} of them silent: {day['status']}")
    print(f"  {day['outer_rounds']} rounds in {float(day['clearing_seconds']):.1f} s")
    print(f"  LMO: {lmo_seconds:.1f} s of CPU, {lmo_bytes / 1e6:.0f} MB")
    print(f"  each prosumer: {prosumer_seconds / count:.3f} s of CPU")
    return lmo.returncode


if __name__ == "__main__":
    sys.exit(main())
