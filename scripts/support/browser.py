"""What the scripts that use Chromium have in common."""

import os
import subprocess
from pathlib import Path

from support.servers import ROOT, require

WASM_BUILD = ROOT / "target/wasm/wasm32-unknown-unknown"


def chromium_options() -> dict[str, dict[str, list[str]]]:
    require("chromium", "chromium")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
             "--disable-component-update", "--disable-sync", "--no-proxy-server", "--js-flags=--expose-gc"]
    # Chromium's sandbox cannot start as root.
    return {"goog:chromeOptions": {"args": flags + ["--no-sandbox"] * (os.geteuid() == 0)}}


def chromedriver() -> str:
    return require("chromedriver", "chromium-driver")


def wasm(*command: str | Path, folder: Path = ROOT, **environment: str) -> None:
    """Runs a command with the wasm tool chain set up, where `wasm_cargo` stands for cargo."""
    subprocess.run(["bash", "-ec", 'source "$0"; "$@"', ROOT / "scripts/support/wasm-env", *command],
                   cwd=folder, env=os.environ | environment, check=True)
