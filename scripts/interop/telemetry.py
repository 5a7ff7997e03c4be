"""Spans and metrics through OpenTelemetry's Rust exporter, and `traceparent` into its Python SDK."""

import json
import urllib.request
from typing import Any

from interop.harness import check, neighbours
from support.servers import ROOT, free_port, python_home, running


def labels(point: dict[str, Any]) -> dict[str, str]:
    return {label["key"]: next(iter(label["value"].values())) for label in point["attributes"]}


def across_processes() -> None:
    python = python_home("opentelemetry", "opentelemetry-sdk==1.38.0", "opentelemetry-proto==1.38.0") / "bin/python"
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    with running([str(python), str(ROOT / "scripts/support/otel_server.py"), str(port)], port):
        check("OpenTelemetry: the program ends cleanly", neighbours("opentelemetry", url, url), "")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{url}/report") as response:
            report = json.load(response)
    clients = [span for span in report["spans"] if span.get("kind") == "SPAN_KIND_CLIENT"]
    check("OpenTelemetry: each request has a span, and no export has", [span["name"] for span in clients], ["GET /users/{id}"] * 1000)
    check("OpenTelemetry: each of the server's spans is the child of one", sorted(report["parents"]) == sorted(span["id"] for span in clients), True)
    metrics = {metric["name"].removeprefix("http.client."): metric for metric in report["metrics"]}
    durations = metrics["request.duration"]["histogram"]["dataPoints"]
    counts = {(labels(point)["url.template"], labels(point).get("error.type")): point["count"] for point in durations}
    check("OpenTelemetry: durations", counts, {("/users/{id}", None): "900", ("/users/{id}", "503"): "100"})
    check("OpenTelemetry: no request stays active", [point["asInt"] for point in metrics["active_requests"]["sum"]["dataPoints"]], ["0"])
    connections = {labels(point)["http.connection.state"]: int(point["asInt"]) > 0 for point in metrics["open_connections"]["sum"]["dataPoints"]}
    check("OpenTelemetry: the connections are idle", connections, {"active": False, "idle": True})
    check("OpenTelemetry: no token is exported", "Bearer" in json.dumps(report), False)
