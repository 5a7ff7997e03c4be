"""Both grants of OAuth 2 against oidc-provider, in batches that outlast their tokens."""

import json
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from interop.harness import check, example, neighbours, node_command
from support.servers import free_port, running

SECRET = "s3:cr+t %20/="
CALLS = 1000
# Tokens last 2 s. A refresh token is good once, and its second use ends the whole grant.
SERVER = """
const [home, port, secret] = process.argv.slice(1)
import(require.resolve('oidc-provider', { paths: [home] })).then(({ default: Provider }) => {
  const provider = new Provider(`http://127.0.0.1:${port}`, {
    clients: [{ client_id: 'app', client_secret: secret, redirect_uris: ['http://127.0.0.1/back'],
                grant_types: ['authorization_code', 'client_credentials', 'refresh_token'] }],
    features: { clientCredentials: { enabled: true } },
    findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    rotateRefreshToken: true,
    clockTolerance: 0,
    ttl: { AccessToken: 2, ClientCredentials: 2, Grant: 600, IdToken: 600, RefreshToken: 600 },
  })
  const counts = { issued: 0, refused: 0 }
  provider.on('grant.success', () => counts.issued++)
  provider.on('grant.error', () => counts.refused++)
  const own = {
    async '/api'(request, response) {
      const value = (request.headers.authorization ?? '').replace('Bearer ', '')
      const token = await provider.AccessToken.find(value) ?? await provider.ClientCredentials.find(value)
      response.statusCode = token ? 200 : 401
      return token?.accountId ?? token?.clientId
    },
    async '/sign-in'(request) {
      const accountId = request.url.split('?')[1], scope = 'openid offline_access'
      const grant = new provider.Grant({ accountId, clientId: 'app' })
      grant.addOIDCScope(scope)
      const client = await provider.Client.find('app')
      return new provider.RefreshToken({ accountId, client, scope, grantId: await grant.save(), gty: 'authorization_code' }).save()
    },
    '/counts': () => JSON.stringify(counts),
  }
  const standard = provider.callback()
  require('http').createServer(async (request, response) => {
    const handle = own[request.url.split('?')[0]]
    handle ? response.end(await handle(request, response)) : standard(request, response)
  }).listen(port, '127.0.0.1')
})"""


def grants(folder: Path) -> None:
    port = free_port()
    base = f"http://127.0.0.1:{port}"

    def get(path: str) -> str:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(base + path) as response:
            return response.read().decode()

    def batch(*file: Path, calls: int = CALLS, secret: str = SECRET) -> Any:
        return json.loads(example("oauth", f"{base}/token", "app", secret, f"{base}/api", str(calls), *map(str, file))[0])

    program, home = node_command()
    with running([program, "-e", SERVER, str(home), str(port), SECRET], port):
        check("client credentials", batch(), {"app": CALLS})
        alone = json.loads(get("/counts"))["issued"]
        check(f"that batch outlasted its tokens: it took {alone}", 2 < alone < 50, True)
        check("a wrong secret", batch(calls=20, secret="wrong"), {"sign in again": 20})

        before = json.loads(get("/counts"))
        files = {user: folder / f"{user}.token" for user in ("ada", "bob")}
        for user, file in files.items():
            file.write_text(get(f"/sign-in?{user}"))
        first = files["ada"].read_text()
        with ThreadPoolExecutor() as pool:
            check("two users' rotating refresh tokens", list(pool.map(batch, files.values())), [{"ada": CALLS}, {"bob": CALLS}])
        check("the next run goes on from the saved token", batch(files["ada"], calls=1), {"ada": 1})
        for run in ("first", "second"):
            printed, _ = example("sign_in", f"{base}/token", "app", str(files["bob"]), f"{base}/api", CLIENT_SECRET=SECRET)
            check(f"the sign_in example's {run} run", printed, "bob")
        counts = json.loads(get("/counts"))
        check("they rotated, and none was spent twice", (counts["issued"] - before["issued"] > 6, counts["refused"]), (True, before["refused"]))
        files["ada"].write_text(first)
        check("a spent refresh token", batch(files["ada"], calls=20), {"sign in again": 20})
        check("the oauth2 crate gets a token through us", neighbours("oauth2", f"{base}/token", "app", SECRET), "Bearer")
        check("and the server's error", "invalid_client" in neighbours("oauth2", f"{base}/token", "app", "wrong"), True)
