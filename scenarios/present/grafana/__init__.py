"""The Grafana dashboards: links to them, and their installation."""
