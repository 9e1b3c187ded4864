"""Hands a script's statements to the engine, and blames its faults on their lines."""

from pathlib import Path

from market.errors import InputError
from scenarios.inputs.feeders.opendss.passed import Script
from simulators.grid.opendss.process import EngineCrash, EngineError, Remote
from simulators.grid.opendss.records import Survey

_CRASH = (
    "this crashes the OpenDSS engine. "
    "Check that every element so far has its buses, phases and conductors."
)
_LONGEST_REASON = 300


def survey_script(script: Script, path: Path) -> Survey:
    session = Remote()
    try:
        refused = session("run", script.statements)
    except EngineCrash:
        refused = _find_crash(script, path)
    if refused:
        index, reason = refused
        raise InputError(f"{script.places[index]}: {_explained(reason)}")
    try:
        return session("survey", script.modes)
    except EngineError as error:
        raise InputError(
            f"{path}: the circuit cannot be solved: {_explained(str(error))}"
        ) from None


def _find_crash(script: Script, path: Path) -> tuple[int, str]:
    session = Remote()
    for index, statement in enumerate(script.statements):
        try:
            if refused := session("run", [statement]):
                return index, refused[1]
        except EngineCrash:
            return index, _CRASH
    raise InputError(f"{path}: {_CRASH}")


def _explained(reason: str) -> str:
    if reason == _CRASH or "access violation" in reason.lower() or "crashed" in reason:
        return _CRASH
    return f"OpenDSS says: {reason[:_LONGEST_REASON]}"
