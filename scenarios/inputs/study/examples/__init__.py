"""Studies in which limits bind, for `twoloop init --example`. Each is a folder beside this file."""

from pathlib import Path

EXAMPLES = {
    "winter-street": "heat pumps and cars behind a full transformer",
    "solar-village": "a voltage ceiling, with reactive power",
    "three-phase": "an OpenDSS feeder on which one phase is full",
    "community": "an energy community that shares a school's roof, without a grid",
}


def example_files(name: str) -> dict[str, str]:
    """The text of each file by its name, the study first."""
    folder = Path(__file__).with_name(name)
    files = sorted(folder.iterdir(), key=lambda file: (file.name != "study.toml", file.name))
    return {file.name: file.read_text(encoding="utf-8") for file in files}
