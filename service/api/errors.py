"""Turns the product's errors into replies."""

import json
import logging
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError

from pmtbench.calib.errors import InputError
from pmtbench.service.names import MAX_NAME_LENGTH
from pmtbench.service.schemas.base import MOST_FAULTS, Problem
from pmtbench.service.store.errors import ConflictError, NotFoundError, StoreUnavailableError

log = logging.getLogger(__name__)

_MEANINGS = {
    400: "The body cannot be read.",
    401: "The token is missing or wrong.",
    403: "The role, the Host or the Origin is not allowed.",
    404: "There is no such thing.",
    409: "The request contradicts what is stored.",
    413: "The body is too large.",
    503: "The database is unavailable; try again later.",
}


def problems(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    return {status: {"model": Problem, "description": _MEANINGS[status]} for status in statuses}


def error_response(
    status: int, detail: object, headers: Mapping[str, str] | None = None
) -> Response:
    # Escaped to ASCII, since the text that is refused may not be valid Unicode.
    return Response(json.dumps({"detail": detail}), status, headers, "application/json")


def invalid_at(place: list[str], cause: str) -> list[dict[str, object]]:
    """The `detail` of a 422 reply, in the shape that FastAPI gives its own."""
    return [{"loc": place, "msg": cause, "type": "value_error"}]


def handle_errors(app: FastAPI) -> None:
    app.exception_handler(RequestValidationError)(_malformed)
    app.exception_handler(InputError)(_refused)
    app.exception_handler(StoreUnavailableError)(_unavailable)


async def _malformed(_: Request, error: RequestValidationError) -> Response:
    """Unlike FastAPI's own reply, this does not echo the input, which may be huge or NaN."""
    if isinstance(error.body, bytes) and error.body:
        cause = "send it with the header `Content-Type: application/json`"
        return error_response(422, invalid_at(["body"], cause))
    faults = [
        {
            "loc": [part[:MAX_NAME_LENGTH] if isinstance(part, str) else part for part in x["loc"]],
            "msg": x["msg"].removeprefix("Value error, "),
            "type": x["type"],
        }
        for x in error.errors()[:MOST_FAULTS]
    ]
    return error_response(422, faults)


async def _refused(request: Request, error: InputError) -> Response:
    """A message of the form "field: cause" is reported as a fault of that field."""
    if isinstance(error, NotFoundError | ConflictError):
        return error_response(404 if isinstance(error, NotFoundError) else 409, str(error))
    place = "query" if request.method == "GET" else "body"
    field, _, cause = str(error).partition(": ")
    if cause and field.isidentifier():
        return error_response(422, invalid_at([place, field], cause))
    return error_response(422, invalid_at([place], str(error)))


async def _unavailable(_: Request, error: StoreUnavailableError) -> Response:
    log.warning("A request was turned away: %s", error)
    return error_response(503, str(error), {"Retry-After": "5"})
