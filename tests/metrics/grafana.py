"""Stand-ins for Grafana, written from its documentation: the HTTP API and query variables."""

import base64
import json
import re

import requests

TOKEN = "glsa_s3cret"
LOGIN = "admin:pässword"


class GrafanaApi:
    """As Grafana 13 answers: data sources go by uid, and routes by numeric id are off."""

    def __init__(self, prefix="", influx=None):
        self.prefix, self.influx = prefix, influx
        self.sources, self.secrets, self.folders, self.dashboards = {}, {}, {}, {}
        self.provisioned = False
        self.health = 200, {"status": "OK", "message": "datasource is working"}

    def __call__(self, request):
        basic = base64.b64encode(LOGIN.encode()).decode()
        if request.headers.get("Authorization") not in (f"Bearer {TOKEN}", f"Basic {basic}"):
            return 401, {"message": "Invalid API key"}
        body = json.loads(request.body or "null")
        match [request.method, *request.path.removeprefix(f"{self.prefix}/api/").split("/")]:
            case ["GET", "datasources", "uid", uid] if uid in self.sources:
                return 200, self.sources[uid]
            case ["GET", "datasources", "uid", uid, "health"] if uid in self.sources:
                return self.health
            case ["POST", "datasources"]:
                if any(body["name"] == source["name"] for source in self.sources.values()):
                    return 409, {"message": "data source with the same name already exists"}
                return self._save_source(body["uid"], body)
            case ["PUT", "datasources", "uid", uid] if uid in self.sources:
                return self._save_source(uid, body)
            case ["GET", "folders", uid] if uid in self.folders:
                return 200, self.folders[uid]
            case ["POST", "folders"]:
                if body["uid"] in self.folders:
                    return 409, {"message": "a folder with the same uid already exists"}
                return 200, self.folders.setdefault(body["uid"], body)
            case ["POST", "dashboards", "db"]:
                return self._save_dashboard(body)
            case ["POST", "ds", "query"] if self.influx:
                return self._query(*body["queries"])
        return 404, {"message": "Not found"}

    def _query(self, query):
        database = self.sources[query["datasource"]["uid"]]["jsonData"]["dbName"]
        form = {"db": database, "q": query["query"]}
        (result,) = requests.post(f"{self.influx.url}/query", form, timeout=60).json()["results"]
        if "error" in result:
            return 400, {"results": {query["refId"]: {"error": result["error"], "status": 500}}}
        columns = [list(zip(*one["values"], strict=True)) for one in result.get("series", [])]
        frames = [{"data": {"values": values}} for values in columns]
        return 200, {"results": {query["refId"]: {"status": 200, "frames": frames}}}

    def _save_source(self, uid, body):
        if self.sources.get(uid, {}).get("readOnly"):
            return 403, {"message": "Cannot update read-only data source"}
        if not {"name", "type", "access"} <= set(body):
            return 400, {"message": "bad request data"}
        self.secrets |= body.pop("secureJsonData", {})  # never read back, and kept unless sent
        self.sources[uid] = {**body, "id": 1, "readOnly": False}
        return 200, {"datasource": self.sources[uid], "id": 1}

    def _save_dashboard(self, body):
        uid = body["dashboard"]["uid"]
        if self.provisioned:
            return 400, {"message": "Cannot save provisioned dashboard"}
        if body["folderUid"] not in self.folders or body["dashboard"].get("id"):
            return 400, {"message": "folder or dashboard not found"}
        if uid in self.dashboards and not body.get("overwrite"):
            return 412, {"message": "The dashboard has been changed by someone else"}
        self.dashboards[uid] = body["dashboard"]
        return 200, {"uid": uid, "status": "success"}


def interpolate(query, run, buses=None, from_ms=None, to_ms=None):
    """The query as Grafana sends it. Without `buses`, "All" is selected."""
    values = {
        "${run:regex}": _regex([run]),
        "${bus:regex}": _regex(buses) if buses else ".*",
        "$timeFilter": f"time >= {from_ms}ms and time <= {to_ms}ms",
        "${__from}": str(from_ms),
        "${__to}": str(to_ms),
        "$__interval": "15m",
    }
    return re.sub(r"\$\{.*?\}|\$\w+", lambda match: values[match[0]], query)


def _regex(values):
    escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in values]
    return escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"


def queries(dashboard, *, optional=True):
    """Each panel's and selector's query, with its name. An optional panel says why it is empty."""
    for variable in dashboard["templating"]["list"]:
        yield variable["name"], variable["query"]
    for panel in dashboard["panels"] if optional or dashboard["title"] != "Phases" else ():
        for target in panel["targets"]:
            if optional or panel["fieldConfig"]["defaults"].get("noValue", "-") == "-":
                yield panel["title"], target["query"]


def columns_with_data(series):
    return {
        name
        for one in series
        for row in one["values"]
        for name, value in zip(one["columns"], row, strict=True)
        if value is not None
    }
