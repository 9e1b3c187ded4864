"""Where a study comes from: a file, the built-in week, or a dict in Python."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scenarios.inputs.study.document import read_document

BUILT_IN_WEEK = Path(__file__).with_name("week.toml")


@dataclass(frozen=True, eq=False)
class Origin:
    path: Path  # names the study in messages
    document: Mapping[str, Any]  # its tables and keys, as they were given
    base: Path  # its paths are relative to this folder
    copies: Mapping[str, Path] = field(default_factory=dict)  # files that stand in for its names


# A study file or its folder; None is the built-in week.
StudySource = Path | Origin | None


def origin_of(source: StudySource) -> Origin:
    if isinstance(source, Origin):
        return source
    if source is None:
        return Origin(BUILT_IN_WEEK, read_document(BUILT_IN_WEEK), Path())
    path = Path(source)
    if os.path.isfile(path / "study.toml"):
        path = path / "study.toml"
    return Origin(path, read_document(path), path.parent)
