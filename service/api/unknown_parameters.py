"""Warns of query parameters that a route does not know. They stay accepted, and are ignored."""

import logging
from functools import lru_cache
from urllib.parse import quote

from fastapi.dependencies.models import Dependant
from starlette.datastructures import MutableHeaders, QueryParams
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# These keep the header and the log line short, whatever is sent.
_MOST_NAMED = 5
_LONGEST_NAME = 40

log = logging.getLogger(__name__)


class UnknownParameters:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_warning(message: Message) -> None:
            if message["type"] == "http.response.start" and (warning := _warning(scope)):
                MutableHeaders(scope=message).append("Warning", f'299 - "{warning}"')
                _log_once(scope["route"].name, warning)
            await send(message)

        is_query = scope.get("query_string") and scope["path"].startswith("/api/")
        await self._app(scope, receive, send_with_warning if is_query else send)


def _warning(scope: Scope) -> str | None:
    dependant = getattr(scope.get("route"), "dependant", None)
    if dependant is None:
        return None
    known = _parameters(dependant)
    unknown = [name for name in QueryParams(scope["query_string"]) if name not in known]
    if not unknown:
        return None
    named = ", ".join(
        quote(name[:_LONGEST_NAME], errors="replace") for name in unknown[:_MOST_NAMED]
    )
    offered = ", ".join(sorted(known)) or "none"
    return f"unknown query parameter ignored: {named}; this route takes {offered}"


def _parameters(dependant: Dependant) -> set[str]:
    own = {parameter.alias for parameter in dependant.query_params}
    return own.union(*map(_parameters, dependant.dependencies))


@lru_cache(maxsize=256)  # A script that polls must not fill the log.
def _log_once(route: str, warning: str) -> None:
    log.warning("%s: %s", route, warning)
