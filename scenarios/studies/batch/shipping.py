"""A run on a worker that shares no disk: inputs go there as bytes, and the results come back so."""

import io
import pickle
import shutil
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from market.errors import RunError
from scenarios.inputs.study.load import Packed, load_packed
from scenarios.inputs.study.model import Study
from scenarios.run import run_study
from simulators.stores.parquet import scratch_folder, write_failure

# A run holds the interpreter and uses the cores itself, so a worker's threads take turns.
_ONE_RUN = threading.Lock()


def parcel(study: Packed) -> bytes:
    """As bytes, which a scheduler passes on without looking inside."""
    return pickle.dumps((metadata.version("twoloop"), study))


def run_parcel(name: str, content: bytes) -> bytes:
    """On the worker: run the study, and give its results folder as a zip archive."""
    with on_worker(name, content) as (study, folder):
        run_study(study, folder, report=False)
        return zipped(folder)


@contextmanager
def on_worker(name: str, content: bytes) -> Iterator[tuple[Study, Path]]:
    """A parcel's study, and a scratch folder for its results."""
    version, study = pickle.loads(content)
    if (own := metadata.version("twoloop")) != version:
        raise RunError(f"A worker has twoloop {own}. Install {version} there, as on this machine.")
    with _ONE_RUN, scratch_folder() as scratch:
        yield load_packed(study, Path(scratch, "study")), Path(scratch, "results", name)


def zipped(folder: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for file in sorted(folder.rglob("[!.]*")):
            archive.write(file, file.relative_to(folder))
    return content.getvalue()


def unpack_results(content: bytes, folder: Path) -> None:
    """The folder appears whole or not at all, and replaces what is left of a damaged one."""
    try:
        with tempfile.TemporaryDirectory(prefix=".", dir=folder.parent) as scratch:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                archive.extractall(Path(scratch, "run"))
            shutil.rmtree(folder, ignore_errors=True)
            Path(scratch, "run").rename(folder)
    except OSError as error:
        raise write_failure(folder, error) from error
