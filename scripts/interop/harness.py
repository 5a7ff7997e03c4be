"""Running the examples, and counting checks."""

import os
import subprocess
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from support.servers import ROOT, require

ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
EXAMPLES = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "debug/examples"
NODE_PACKAGES = {"playwright-core": "1.56.1", "har-validator": "5.1.5", "oidc-provider": "8.8.1", "axios": "1.22.0", "ws": "8.18.3"}
results: list[bool] = []


def check(name: str, got: Any, wanted: Any) -> None:
    results.append(got == wanted)
    print(f"ok   {name}" if got == wanted else f"FAIL {name}: wanted {wanted!r}, got {got!r}")


def example(name: str, *arguments: str, **environment: str) -> tuple[str, int]:
    """Returns what an example printed, and its peak resident memory in KiB."""
    with tempfile.NamedTemporaryFile("r") as peak:
        command = [require("time", "time"), "--quiet", "-f", "%M", "-o", peak.name, EXAMPLES / name, *arguments]
        done = subprocess.run(command, env=ENVIRONMENT | environment, capture_output=True, text=True, timeout=600)
        return done.stdout.strip() or done.stderr.strip(), int(peak.read())


def neighbours(*arguments: str) -> str:
    """What the program in examples/neighbours printed."""
    done = subprocess.run([EXAMPLES.parent / "neighbours", *arguments], env=ENVIRONMENT, capture_output=True, text=True, timeout=600)
    return done.stdout.strip() or done.stderr.strip()


def logged_statuses(log: Path, port: int) -> list[str]:
    """From an access log of nginx. It logs after it has answered, so this first waits for another answer."""
    with closing(HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request("GET", "/")
        connection.getresponse()
    return [line.split('"')[2].split()[0] for line in log.read_text().splitlines()]


def node_command() -> tuple[str, Path]:
    """Node, and the folder beside the build's output in which its packages are installed."""
    home, program = ROOT / "target/node", require("node", "nodejs")
    if not all((home / "node_modules" / name).exists() for name in NODE_PACKAGES):
        wanted = (f"{name}@{version}" for name, version in NODE_PACKAGES.items())
        subprocess.run([require("npm", "npm"), "install", "--silent", "--ignore-scripts", "--prefix", home, *wanted], check=True)
    return program, home
