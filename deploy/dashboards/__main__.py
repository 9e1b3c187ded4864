from deploy.dashboards.board import files
from scenarios.present.grafana.install import DASHBOARDS

for name, text in files().items():
    (DASHBOARDS / name).write_text(text, encoding="utf-8", newline="\n")
