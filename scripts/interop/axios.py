"""Sends generated configs through axios itself and through this client, and compares what a server sees."""

import email.parser
import json
import random
import subprocess
import threading
from collections import Counter
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from interop.harness import ENVIRONMENT, check, example, node_command

COUNT = 400
FORM, MULTIPART = "application/x-www-form-urlencoded", "multipart/form-data"
# Each client names itself and its own codings, and manages its own connection.
OWN_HEADERS = {"accept-encoding", "connection", "host", "user-agent"}
SEND = """
const axios = require("axios");
(async () => {
    for (const config of JSON.parse(require("fs").readFileSync(0, "utf8"))) {
        console.log(JSON.stringify(await axios(config).then(it => it.data, it => ({error: it.message}))));
    }
})();
"""

Json = dict[str, Any]


class Echo(BaseHTTPRequestHandler):
    def answer(self) -> None:
        headers = {name.lower(): ", ".join(self.headers.get_all(name, [])) for name in self.headers}
        body: Any = self.rfile.read(int(headers.pop("content-length", 0)))
        if "boundary=" in headers.get("content-type", ""):
            message = email.parser.BytesParser().parsebytes(f"Content-Type: {headers['content-type']}\r\n\r\n".encode() + body)
            parts: Any = message.get_payload() if message.is_multipart() else []
            body = [[str(part["content-disposition"]), part.get_payload(decode=True).decode()] for part in parts]
            headers["content-type"] = MULTIPART
        else:
            body = body.decode()
        seen = {"method": self.command, "target": self.path, "body": body, **{name: headers[name] for name in headers.keys() - OWN_HEADERS}}
        reply = json.dumps(seen).encode()
        self.send_response(200)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = answer

    def log_message(self, format: str, *args: Any) -> None:
        pass


def generate(dice: random.Random, origin: str) -> Json:
    def value(depth: int) -> Any:
        if depth > 0 and dice.random() < 0.35:
            return [value(depth - 1) for _ in range(dice.randrange(3))] if dice.random() < 0.6 else fields(depth - 1)
        return dice.choice(["a", "a b", "é&=+", "x@y:z,$", "[]'()*!~", "", 0, -1.5, 7, True, False, None])

    def fields(depth: int) -> Json:
        return {name: value(depth) for name in dice.sample(["a", "b", "a b", "é", "ids[]", "o{}"], dice.randrange(1, 4))}

    serializers = [{}, {"indexes": True}, {"indexes": None}, {"indexes": False}, {"dots": True}, {"dots": True, "indexes": True}]
    options: dict[str, Callable[[], Any]] = {
        "params": lambda: fields(2),
        "paramsSerializer": lambda: dice.choice(serializers),
        "formSerializer": lambda: dice.choice(serializers),
        "data": lambda: dice.choice([fields(2), fields(2), [1, "a"], "a=1", "text é", "", 5, None]),
        "auth": lambda: {"username": dice.choice(["ada", "é"]), "password": dice.choice(["p:w", ""])},
        "headers": lambda: dict(dice.sample([
            ("X-A", dice.choice(["1", 2, ["a", "b"], None])), ("Accept", dice.choice(["text/csv", None])), ("Authorization", "Bearer t"),
            ("Content-Type", dice.choice([FORM, MULTIPART, "application/json", "text/plain"])),
            ("common", {"X-B": "common"}), ("post", {"X-B": "post"})], 3)),
    }
    return {
        "baseURL": origin + dice.choice(["", "/", "/v1", "/v1/"]),
        "url": dice.choice(["", "/a", "a/b", "/a b/é", "/a?x=1", "/a?x=1#top", "/a/../b", f"{origin}/whole"]),
        "method": dice.choice(["get", "post", "POST", "put", "patch", "delete", "options"]),
    } | {key: make() for key, make in options.items() if dice.random() < 0.55}


def reason(config: Json, key: str, theirs: Json, ours: Json) -> str | None:
    """Why one part of the requests differs, in the words of docs/from-axios.md, or None for no good reason."""
    data, declared = config.get("data"), config.get("headers", {}).get("Content-Type")
    if key == "content-type" and declared is None and (data is None or isinstance(data, str)):
        return "a type that nobody set"
    if key == "body" and declared == "application/json" and (data is None or isinstance(data, str)):
        return "text or null as JSON"
    if key == "error" and "error" in theirs and isinstance(data, int):
        return "a number as data"
    if key == "error" and "error" in ours and isinstance(data, (int, list)) and declared in (FORM, MULTIPART):
        return "a form without names"
    nested = config.get("params" if key == "target" else "data")
    items = nested.get("ids[]") if isinstance(nested, dict) else None
    if key in ("target", "body") and isinstance(items, list) and any(isinstance(item, (list, dict)) for item in items):
        return "nested items under a name with brackets"
    return None


def configs() -> None:
    server = ThreadingHTTPServer(("127.0.0.1", 0), Echo)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    dice = random.Random(1)
    generated = [generate(dice, f"http://127.0.0.1:{server.server_port}") for _ in range(COUNT)]
    node, home = node_command()
    by_axios = subprocess.run([node, "-e", SEND], input=json.dumps(generated), cwd=home, env=ENVIRONMENT, capture_output=True, text=True, check=True).stdout
    by_us, _ = example("request", "--defaults", '{"paramsSerializer": {}}', *map(json.dumps, generated))
    server.shutdown()

    equal, unexplained = 0, []
    reasons: Counter[str] = Counter()
    for config, their_line, our_line in zip(generated, by_axios.splitlines(), by_us.splitlines(), strict=True):
        theirs, ours = json.loads(their_line), json.loads(our_line)
        ours = ours.get("data") or {"error": ours["message"]}
        differing = {"error"} if ("error" in theirs) != ("error" in ours) else {key for key in (theirs | ours).keys() - {"error"} if theirs.get(key) != ours.get(key)}
        equal += not differing
        for key in differing:
            if why := reason(config, key, theirs, ours):
                reasons[why] += 1
            else:
                unexplained.append((key, theirs.get(key), ours.get(key), config))
    print(f"     {equal} of {COUNT} configs make the same request; the differences: {dict(reasons)}")
    check("each difference from axios has a listed reason", unexplained[:3], [])
