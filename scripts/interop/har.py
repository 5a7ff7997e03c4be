"""Cassettes against Chromium's export and har-validator."""

import json
import subprocess
from pathlib import Path

from interop.harness import check, example, node_command
from support.servers import require

EXPORT = """
const [executablePath, path, ...urls] = process.argv.slice(1)
const args = ['--disable-background-networking', '--disable-component-update', '--no-proxy-server']
require('playwright-core').chromium.launch({ executablePath, args }).then(async browser => {
  const context = await browser.newContext({ recordHar: { path, content: 'embed' } })
  const page = await context.newPage()
  await page.goto(urls.shift())
  for (const url of urls) await page.evaluate(url => fetch(url).then(response => response.text(), () => {}), url)
  await context.close()
  await browser.close()
})"""
VALIDATE = """
const har = JSON.parse(require('fs').readFileSync(process.argv[1]))
require('har-validator').har(har).then(() => console.log('valid'), error => console.log(JSON.stringify(error.errors)))"""


def node(script: str, *arguments: str) -> str:
    """Runs a script that can require the packages."""
    program, home = node_command()
    return subprocess.check_output([program, "-e", script, *arguments], cwd=home, text=True, timeout=120).strip()


def cassettes(folder: Path, base: str, dead: str) -> None:
    def run(file: Path, *urls: str, **environment: str) -> list[list[int | str]]:
        return [json.loads(line) for line in example("cassette", str(file), *urls, **environment)[0].splitlines()]

    page, theirs, ours = folder / "plain/page", folder / "chromium.har", folder / "ours.har"
    page.parent.mkdir()
    page.write_text('"before"')
    urls = [f"{base}/moved", f"{base}/plain/page?a=1", f"{base}/plain/none"]
    node(EXPORT, require("chromium", "chromium"), str(theirs), f"{base}/plain/page", *urls, dead)
    live = run(ours, *urls, dead)
    page.write_text('"after"')
    check("our recording replays", (run(ours, *urls, dead), live[0]), (live, [200, '"before"']))
    check("har-validator accepts it", node(VALIDATE, str(ours)), "valid")
    replayed = run(theirs, *urls, dead)
    check("Chromium's export replays", (replayed[:2], replayed[2][0], replayed[3][0]), (live[:2], 404, "ERR_NETWORK"))
    check("a recording can be forced", run(ours, urls[0], AXIOS_RECORD="1"), [[200, '"after"']])
