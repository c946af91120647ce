"""Refuses a body that is too large, or too costly to parse, before all of it has been read."""

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pmtbench.calib.spectrum import MAX_BINS
from pmtbench.service.api.errors import invalid_at

MAX_BODY_BYTES = 8 * 2**20  # Holds the largest spectrum, at full precision.

# In JSON, each key, list and object has one of these marks, and is slow to build. No request needs
# more than a few dozen. With one allowed for each bin, a histogram that is sent in the wrong shape
# is still parsed, and so gets an error that names its field.
_STRUCTURE_MARKS = (b":", b"[", b"{")
_MOST_MARKS = MAX_BINS


class BodyLimit:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = marks = 0

        async def receive_within_limit() -> Message:
            nonlocal size, marks
            _check_size(int(Headers(scope=scope).get("content-length", 0)))
            message = await receive()
            piece = message.get("body", b"")
            size += len(piece)
            _check_size(size)
            marks += sum(map(piece.count, _STRUCTURE_MARKS))
            if marks > _MOST_MARKS:
                cause = "has far more keys, lists and objects than any request takes"
                raise HTTPException(422, invalid_at(["body"], cause))
            return message

        await self._app(scope, receive_within_limit if scope["type"] == "http" else receive, send)


def _check_size(size: int) -> None:
    if size > MAX_BODY_BYTES:
        raise HTTPException(413, f"the body is above the limit of {MAX_BODY_BYTES // 2**20} MiB")
