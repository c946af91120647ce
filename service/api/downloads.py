"""Replies that a browser saves as a file."""

import re
from collections.abc import Iterable
from typing import Any

from fastapi import Response
from fastapi.responses import StreamingResponse

# For a route's `responses`.
GIVES_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}


def csv_response(filename: str, pieces: Iterable[str]) -> Response:
    name = re.sub(r"[^A-Za-z0-9._-]", "_", filename)
    headers = {
        "Content-Disposition": f'attachment; filename="{name}"',
        "X-Content-Type-Options": "nosniff",
    }
    return StreamingResponse(pieces, media_type="text/csv", headers=headers)
