import importlib
import inspect
import sys

import pytest

from scenarios.process import put_off


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    (tmp_path / "heavy").mkdir()
    (tmp_path / "heavy/__init__.py").write_text("import sys\nsys.heavy_imports += 1\nANSWER = 42\n")
    (tmp_path / "heavy/part.py").write_text("ANSWER = 43\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "heavy_imports", 0, raising=False)
    yield
    for name in ("heavy", "heavy.part"):
        sys.modules.pop(name, None)


def test_a_module_that_is_put_off_is_not_run_and_leaves_no_trace():
    with put_off("heavy"):
        importlib.import_module("heavy")
        inspect.stack()
    assert sys.heavy_imports == 0 and "heavy" not in sys.modules


@pytest.mark.parametrize(("name", "answer"), [("heavy", 42), ("heavy.part", 43)])
def test_it_is_imported_once_something_is_taken_from_it(name, answer):
    with put_off("heavy"):
        assert answer == importlib.import_module(name).ANSWER
    assert importlib.import_module("heavy").ANSWER == 42
    assert sys.heavy_imports == 1


def test_a_module_that_is_already_imported_stays():
    heavy = importlib.import_module("heavy")
    with put_off("heavy"):
        assert importlib.import_module("heavy") is heavy
    assert sys.modules["heavy"] is heavy
