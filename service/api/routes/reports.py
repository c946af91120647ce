"""The certificates over REST."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import Id, Parts, SerialInPath, Service, Target, TubeFilter
from pmtbench.service.report.certificate import Certificate, scan_certificate, tube_certificate
from pmtbench.service.report.document import CONTENT_SECURITY_POLICY, render

router = APIRouter(tags=["reports"], responses=problems(404, 409))

# Not `response_class=HTMLResponse`, which would describe the errors as HTML too.
_GIVES_HTML: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/html": {"schema": {"type": "string"}}}}
}


@router.get("/scans/{id}/report", response_class=Response, responses=_GIVES_HTML)
def get_scan_report(
    service: Service, id: Id, tube: TubeFilter = None, target: Target = None
) -> HTMLResponse:
    """The scan's calibration certificate, as one self-contained HTML file."""
    with service.database.read() as session:
        certificate = scan_certificate(session, service.config, id, tube, target)
    return _reply(service, certificate)


@router.get("/tubes/{serial}/report", response_class=Response, responses=_GIVES_HTML)
def get_tube_report(service: Service, serial: SerialInPath, target: Target = None) -> HTMLResponse:
    """The tube's calibration certificate, as one self-contained HTML file."""
    with service.database.read() as session:
        certificate = tube_certificate(session, service.config, serial, service.clock.now(), target)
    return _reply(service, certificate)


def _reply(service: Parts, certificate: Certificate) -> HTMLResponse:
    headers = {"Content-Security-Policy": CONTENT_SECURITY_POLICY}
    return HTMLResponse(render(certificate, service.clock.now()), headers=headers)
