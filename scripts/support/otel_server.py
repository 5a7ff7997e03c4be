"""An API that OpenTelemetry's Python SDK traces, and an OTLP collector. `GET /report` says what both have seen."""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from google.protobuf.json_format import MessageToDict
from opentelemetry.propagate import extract
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.sdk.trace import TracerProvider

TRACER = TracerProvider().get_tracer("api")
REPORT: dict[str, Any] = {"parents": [], "spans": [], "metrics": []}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def answer(self, status: int, body: bytes = b"") -> None:
        self.send_response_only(status)
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self) -> None:
        if self.path == "/report":
            return self.answer(200, json.dumps(REPORT).encode())
        with TRACER.start_as_current_span("serve", extract(self.headers)) as span:
            REPORT["parents"].append(span.parent and f"{span.parent.trace_id:032x}-{span.parent.span_id:016x}")
            self.answer(503 if self.path.endswith("7") else 200)

    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers["content-length"]))
        if self.path == "/v1/traces":
            resources = ExportTraceServiceRequest.FromString(body).resource_spans
            for span in (span for resource in resources for scope in resource.scope_spans for span in scope.spans):
                REPORT["spans"].append(MessageToDict(span) | {"id": f"{span.trace_id.hex()}-{span.span_id.hex()}"})
        else:
            resources = ExportMetricsServiceRequest.FromString(body).resource_metrics
            REPORT["metrics"] = [MessageToDict(metric) for resource in resources for scope in resource.scope_metrics for metric in scope.metrics]
        self.answer(200)


class Server(ThreadingHTTPServer):
    request_queue_size = 1024


if __name__ == "__main__":
    Server(("127.0.0.1", int(sys.argv[1])), Handler).serve_forever()
