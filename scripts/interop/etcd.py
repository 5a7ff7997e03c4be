"""Reads and writes on three etcd members, while the first is frozen, thawed, killed and restarted."""

import json
import signal
import subprocess
from contextlib import ExitStack
from pathlib import Path

from interop.harness import ENVIRONMENT, EXAMPLES, check
from support.servers import free_port, require

CALLS = 10_000


def member_commands(folder: Path, urls: list[str]) -> list[list[str]]:
    peers = [f"http://127.0.0.1:{free_port()}" for _ in urls]
    cluster = ",".join(f"m{number}={peer}" for number, peer in enumerate(peers))
    return [[require("etcd", "etcd-server"), f"--name=m{number}", f"--data-dir={folder}/m{number}", f"--initial-cluster={cluster}",
             f"--listen-client-urls={url}", f"--advertise-client-urls={url}",
             f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"]
            for number, (url, peer) in enumerate(zip(urls, peers))]


def start(command: list[str], stack: ExitStack) -> subprocess.Popen[bytes]:
    member = stack.enter_context(subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
    stack.callback(member.kill)
    return member


def wait_until_healthy(url: str) -> None:
    patience = ["--retry", "60", "--retry-delay", "1", "--retry-all-errors", "--max-time", "5"]
    subprocess.run([require("curl", "curl"), "--silent", "--fail", "--noproxy", "*", *patience, f"{url}/health"], check=True, capture_output=True)


def outages(folder: Path) -> None:
    urls = [f"http://127.0.0.1:{free_port()}" for _ in range(3)]
    commands = member_commands(folder / "etcd", urls)
    with ExitStack() as stack:
        first, *_ = [start(command, stack) for command in commands]
        for policy in ("in-order", "balanced"):
            for url in urls:
                wait_until_healthy(url)
            client = stack.enter_context(subprocess.Popen([EXAMPLES / "etcd", policy, str(CALLS), *urls], env=ENVIRONMENT, stdout=subprocess.PIPE, text=True))
            line = "{}"
            for line in map(str.strip, client.stdout or []):
                if line == "1000":
                    first.send_signal(signal.SIGSTOP)
                elif line == "3500":
                    first.send_signal(signal.SIGCONT)
                elif line == "6000":
                    first.kill()
                    first.wait()
                elif line == "8000":
                    first = start(commands[0], stack)
            report = json.loads(line)
            name = f"etcd, {policy}: {CALLS} calls through a freeze and a restart, with {report.pop('failed_writes')} writes left in doubt"
            check(name, report, {"failed_reads": 0, "lost": 0, "doubled": 0})
