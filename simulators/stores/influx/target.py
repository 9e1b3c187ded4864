"""Where points go."""

import os
import shlex
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

DEFAULT_URL = "http://localhost:8086"
DEFAULT_BUCKET = "twoloop"
ORG_VARIABLE = "INFLUXDB_V2_ORG"


@dataclass(frozen=True)
class Target:
    url: str
    bucket: str  # on 1.x, DATABASE or DATABASE/RETENTION_POLICY
    org: str | None = None  # 2.x only; without it, the bucket's own is looked up

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Target":
        """From a study's [influxdb] table."""
        return cls(
            settings.get("url") or DEFAULT_URL,
            settings.get("bucket") or DEFAULT_BUCKET,
            settings.get("org") or os.environ.get(ORG_VARIABLE) or None,
        )

    def publish_command(self, folder: Path) -> str:
        """The command that sends a stored run here, ready to paste in any directory."""
        words = [_program(), "publish", str(folder.resolve())]
        for flag, value in (("--url", self.url), ("--bucket", self.bucket), ("--org", self.org)):
            if value:
                words += [f"{flag}={value}"] if value.startswith("-") else [flag, value]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _program() -> str:
    """The full path if the name alone would fail, as in an environment that is not activated."""
    installed = shutil.which("twoloop", path=sysconfig.get_path("scripts"))
    return installed if installed and installed != shutil.which("twoloop") else "twoloop"
