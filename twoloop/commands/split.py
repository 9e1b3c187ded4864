"""Deal a study out into a folder for each party: the LMO, the DSO and the prosumers."""

import argparse
import shlex
from pathlib import Path

from scenarios.present.text import one_line
from scenarios.present.wording import count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add("--out", type=Path, required=True, metavar="DIR", help="a new or empty folder")
    add("--groups", type=int, metavar="N", help="folders of prosumers; default: one for each")


def execute(args: argparse.Namespace) -> int:
    from scenarios.inputs.study.load import load_study
    from scenarios.parties.split import not_followed, split

    study = load_study(args.study)
    parties = split(study, args.out, args.groups)
    prosumers = count(len(study.devices.prosumer_names), "prosumer")
    lines = [
        f"Wrote {args.out}: the LMO, the DSO, and {prosumers} in {count(len(parties), 'folder')}."
    ]
    sections = {"Notes:": study.notes, "The parties do not follow:": list(not_followed(study))}
    for heading, notes in sections.items():
        lines += [heading, *(f"  {note}" for note in notes)] * bool(notes)
    lines.append(
        "Each folder holds a secret key, so give it to its owner alone. Each runs its own:"
    )
    for command, party in [("serve", "lmo"), *(("join", one) for one in ["dso", *parties[:1]])]:
        lines.append(f"  twoloop {command} {shlex.quote(str(args.out / party))}")
    lines += [f"  and so on, for the other {len(parties) - 1}"] * (len(parties) > 1)
    print("\n".join(map(one_line, lines)))
    return 0
