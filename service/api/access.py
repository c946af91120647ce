"""Who may ask what. Decided from the headers, before any of a request's body is read."""

import socket
from collections.abc import Iterable
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from pmtbench.service.api.errors import error_response
from pmtbench.service.config.server import ServerConfig
from pmtbench.service.schemas.status import Role

_READING = ("GET", "HEAD")
# The rest holds no measurements: page shells, scripts, the API's description and /healthz.
_DATA_PATHS = ("/api/", "/metrics")
_ROLE_PATH = "/api/v1/access"  # How a page learns that it must ask for a token.


class AccessControl:
    """Middleware, so that a new route is guarded without having to ask for it."""

    def __init__(self, app: ASGIApp, server: ServerConfig) -> None:
        self._app = app
        self._server = server
        own_names = [server.host, socket.gethostname()] if server.has_tokens else []
        self._names = {"localhost", *map(_host_name, (*own_names, *server.allowed_hosts))} - {""}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        handler = self._app
        if scope["type"] == "http":
            try:
                self._check(scope, Headers(scope=scope))
            except HTTPException as refusal:
                handler = error_response(refusal.status_code, refusal.detail, refusal.headers)
        await handler(scope, receive, send)

    def _check(self, scope: Scope, headers: Headers) -> None:
        host = headers.get("host", "localhost").lower()
        self._check_host(host)
        writes = scope["method"] not in _READING
        if not (writes or scope["path"].startswith(_DATA_PATHS)):
            return
        if "origin" in headers:
            self._check_origin(headers["origin"].lower(), host)
        role = _role_of(headers, self._server)
        scope.setdefault("state", {})["role"] = role
        if role is None and (writes or scope["path"] != _ROLE_PATH):
            detail = "send a valid token, as the header `Authorization: Bearer TOKEN`"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if writes and role != "operate":
            raise HTTPException(403, "this token may only read; use an operate token")

    def _check_host(self, host: str) -> None:
        """Stops DNS rebinding, in which another site points its own name at this server.

        A plain IP address is safe, since no other site can serve its pages from ours.
        """
        name = _host_name(host)
        if not (name in self._names or _is_address(name)):
            detail = f"this server is not known as {host!r}; add the name to server.allowed_hosts"
            raise HTTPException(403, detail)

    def _check_origin(self, origin: str, host: str) -> None:
        if origin.partition("://")[2] not in (host, *self._server.allowed_hosts):
            raise HTTPException(
                403,
                f"pages from {origin} may not use this server; "
                "if that is its reverse proxy, add the name to server.allowed_hosts",
            )


def _role_of(headers: Headers, server: ServerConfig) -> Role | None:
    if not server.has_tokens:
        return "operate"
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return None
    if _is_among(token.strip(), server.operate_tokens):
        return "operate"
    return "read" if _is_among(token.strip(), server.read_tokens) else None


def _is_among(offered: str, tokens: Iterable[str]) -> bool:
    return any(compare_digest(offered.encode(), token.encode()) for token in tokens)


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True
