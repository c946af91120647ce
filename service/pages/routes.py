"""Serves the page shell, its scripts and styles, and plotly.js from the installed wheel."""

from functools import cache
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import FileResponse

STATIC = Path(__file__).parent / "static"

# static/main.js picks the view for each of these.
PAGES = (
    *("/", "/tubes", "/scans", "/alarms", "/acceptance"),
    *("/tubes/{serial}", "/scans/{id}", "/runs/{id}"),
)

# Scripts and requests stay on this server. plotly.js cannot draw without writing style elements.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' blob: data:; connect-src 'self'; base-uri 'none'; form-action 'self'; "
    "frame-ancestors 'none'"
)

_HEADERS = {
    "Content-Security-Policy": CONTENT_SECURITY_POLICY,
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",  # Asked for again by ETag, so an upgrade shows at once.
}

# Not left to `mimetypes`: a Windows registry may call scripts text/plain, which browsers refuse.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}

router = APIRouter(include_in_schema=False)


def page(request: Request) -> Response:
    return _send(STATIC / "index.html", request)


for _path in PAGES:
    router.add_api_route(_path, page)


@router.get("/assets/{name:path}")
def asset(name: str, request: Request) -> Response:
    if name not in _assets():
        raise HTTPException(404, "no such file")
    return _send(_assets()[name], request)


@cache
def _assets() -> dict[str, Path]:
    own = [path for path in STATIC.rglob("*") if path.suffix in _MEDIA_TYPES]
    plotly = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
    return {path.relative_to(STATIC).as_posix(): path for path in own} | {plotly.name: plotly}


def _send(path: Path, request: Request) -> Response:
    response = FileResponse(
        path, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS, stat_result=path.stat()
    )
    etag = response.headers["ETag"]
    if request.headers.get("If-None-Match") == etag:
        return Response(status_code=304, headers=_HEADERS | {"ETag": etag})
    return response
