"""Describes the dashboards. `python -m deploy.dashboards` writes their JSON into the package."""
