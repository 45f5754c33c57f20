"""The page's own files, and plotly.js from the installed package."""

import asyncio
import gzip
import hashlib
from importlib.resources import files

from aiohttp import hdrs, web

_TYPES = {"css": "text/css", "html": "text/html", "js": "text/javascript"}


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


def asset_routes() -> list[web.RouteDef]:
    own = files("emsd.fleet.page").iterdir()
    return [
        web.get(f"/{file.name}".removesuffix("index.html"), Asset(file.name, file.read_bytes()).get)
        for file in (*own, files("plotly") / "package_data" / "plotly.min.js")
        if file.name.rpartition(".")[2] in _TYPES
    ]
