"""Send a stored run to InfluxDB.

The token comes from INFLUXDB_V2_TOKEN; for InfluxDB 1.x it is USER:PASSWORD.
Sending a run again changes nothing, and a send that was cut short goes on where it stopped.
"""

import argparse
import sys
from pathlib import Path

PATIENCE_S = 7.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the results of a run")
    parser.add_argument(
        "--url", required=True, help="InfluxDB's address; the token comes from INFLUXDB_V2_TOKEN"
    )
    parser.add_argument(
        "--bucket", metavar="NAME", help="an existing bucket or 1.x database (default: twoloop)"
    )
    parser.add_argument("--org", metavar="NAME", help="2.x organization (default: the bucket's)")
    parser.add_argument(
        "--grafana-url",
        metavar="URL",
        help="for the printed link (default: the study's, or http://localhost:3000)",
    )


def execute(args: argparse.Namespace) -> int:
    from market.errors import InputError, RunError
    from scenarios.present.grafana.links import run_link
    from scenarios.present.text import printable
    from simulators.stores.influx import access
    from simulators.stores.influx.sender import Sender
    from simulators.stores.influx.target import Target
    from simulators.stores.layout import checked_days
    from simulators.stores.reading import check_days

    url = access.checked_url(args.url, "--url", access.TOKEN_VARIABLE)
    if args.grafana_url:
        access.checked_url(args.grafana_url, "--grafana-url", "GRAFANA_TOKEN")
    link = run_link(args.folder, args.grafana_url)
    target = Target.from_settings({"url": url, "bucket": args.bucket, "org": args.org})
    if not (days := checked_days(args.folder)):
        raise InputError(f"{args.folder} holds no finished day. Run or resume the study first.")
    check_days(args.folder, days)  # now, and not after an hour under a rate limit
    sender = Sender(
        args.folder, target, patience_s=PATIENCE_S, tell=lambda line: print(line, file=sys.stderr)
    )
    while sender.unsent_days() and not sender.stopped:  # a run that goes on may add days
        sender.send_finished_days()
    if sender.stopped:
        raise RunError("\n".join(sender.summary()))
    print(printable("\n".join([*sender.summary(), f"Grafana: {link}"])))
    return 0
