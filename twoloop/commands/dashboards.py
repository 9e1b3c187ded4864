"""Install the data source and dashboards in Grafana.

Grafana's credentials come from GRAFANA_TOKEN, or from GRAFANA_USER and GRAFANA_PASSWORD.
The data source reads InfluxDB with INFLUXDB_V2_TOKEN.
"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--url", required=True, help="Grafana's address; the token comes from GRAFANA_TOKEN"
    )
    parser.add_argument(
        "--influx-url",
        metavar="URL",
        help="InfluxDB's address as Grafana sees it (default: as before, or http://localhost:8086)",
    )
    parser.add_argument(
        "--bucket", metavar="NAME", help="bucket or database (default: as before, or twoloop)"
    )


def execute(args: argparse.Namespace) -> int:
    from scenarios.present.grafana.install import install

    for line in install(args.url, args.influx_url, args.bucket):
        print(line)
    return 0
