"""The dashboard's web server."""

import asyncio
import errno
import gzip
import hashlib
import logging
import signal
import socket
from importlib.resources import files
from ipaddress import ip_address

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from emsd.common.errors import UserError, reason
from emsd.common.mqtt.access import BrokerAccess
from emsd.fleet.api import Api
from emsd.fleet.subscriber import subscribe

SHUTDOWN_TIMEOUT_S = 1.0
HEADERS = {
    # plotly.js writes its own style sheet into the page.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
_TYPES = {"css": "text/css", "html": "text/html", "js": "text/javascript"}

log = logging.getLogger(__name__)


class Asset:
    def __init__(self, name: str, body: bytes) -> None:
        self._type = _TYPES[name.rpartition(".")[2]]
        self._body = body
        self._etag = hashlib.sha256(body).hexdigest()[:16]
        self._gzipped: bytes | None = None

    async def get(self, request: web.Request) -> web.Response:
        """The browser keeps it, and asks each time whether it is still the same."""
        headers = {
            "Cache-Control": "no-cache",
            "ETag": f'W/"{self._etag}"',
            "Vary": "Accept-Encoding",
        }
        if any(etag.value == self._etag for etag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        body = self._body
        if "gzip" in request.headers.get(hdrs.ACCEPT_ENCODING, ""):
            body = self._gzipped = self._gzipped or await asyncio.to_thread(gzip.compress, body, 6)
            headers["Content-Encoding"] = "gzip"
        return web.Response(body=body, headers=headers, content_type=self._type, charset="utf-8")


def _asset_routes() -> list[web.RouteDef]:
    """The page's own files, and plotly.js from the installed package."""
    own = files("emsd.fleet.page").iterdir()
    return [
        web.get(f"/{file.name}".removesuffix("index.html"), Asset(file.name, file.read_bytes()).get)
        for file in (*own, files("plotly") / "package_data" / "plotly.min.js")
        if file.name.rpartition(".")[2] in _TYPES
    ]


def listen(address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        return socket.create_server((address, port), family=family)
    except OSError as error:
        problem = {
            errno.EADDRINUSE: "it is in use. Is a dashboard running already? Choose another "
            "with --port, or a free one with --port 0",
            errno.EACCES: "that needs privileges. Choose a --port over 1023",
            errno.EADDRNOTAVAIL: "--bind must be an address of this machine",
        }.get(error.errno or 0, reason(error))
        raise UserError(f"cannot listen on {address}, port {port}: {problem}.") from None


def run(listener: socket.socket, api: Api, access: BrokerAccess | None) -> None:
    """Until SIGINT or SIGTERM. With no broker, there is no live view."""
    with listener:
        asyncio.run(_serve(listener, api, access))


async def _serve(listener: socket.socket, api: Api, access: BrokerAccess | None) -> None:
    address, port = listener.getsockname()[:2]
    private = _is_loopback(address)
    app = web.Application(middlewares=[_loopback_names_only] if private else [])
    app.add_routes([*api.routes(), *_asset_routes()])
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_TIMEOUT_S)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    subscription = asyncio.ensure_future(
        subscribe(access, api.fleet) if access else asyncio.Future()
    )
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, subscription.cancel)
    url = f"http://{f'[{address}]' if ':' in address else address}:{port}/"
    # In one write, or the collector's thread could log between the address and the line's end.
    print(f"Dashboard: {url}\n", end="", flush=True)
    if not private:
        log.warning("there is no login: anyone who can reach port %d sees the fleet", port)
    await asyncio.wait([subscription])
    await runner.cleanup()
    if not subscription.cancelled():
        subscription.result()


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


@web.middleware
async def _loopback_names_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Without this, a web site could point its own name at loopback, and read the fleet.

    Any port will do, as an SSH tunnel changes it.
    """
    host = request.headers.get("Host", "").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    if not _is_loopback(name):
        raise web.HTTPForbidden(text="Open this dashboard as localhost or 127.0.0.1.\n")
    return await handler(request)


def _is_loopback(name: str) -> bool:
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"
