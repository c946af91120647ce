"""Writes a certificate as one HTML file, with its styles and plots inside and no script."""

import base64
import io
import threading
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from pmtbench.calib.notation import measured
from pmtbench.service.quantities import QUANTITIES
from pmtbench.service.report import figures
from pmtbench.service.report.cautions import cautions
from pmtbench.service.report.certificate import Certificate
from pmtbench.service.report.instruments import settings_by_instrument
from pmtbench.service.schemas.runs import Calibration

CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

_UNKNOWN = "\N{EN DASH}"
# Requests are served from several threads, and matplotlib shares its fonts and formula parser.
_DRAWING = threading.Lock()


def render(certificate: Certificate, issued_at: datetime) -> str:
    with _DRAWING:
        return _TEMPLATES.get_template("certificate.html").render(
            **vars(certificate),
            cautions=list(cautions(certificate)),
            issued_at=issued_at,
            version=version("pmtbench"),
            policy=CONTENT_SECURITY_POLICY,
            figures=figures,
            quantities=QUANTITIES,
            settings_by_instrument=settings_by_instrument,
        )


def _embedded(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def _measured(
    value: float | None,
    error: float | None = None,
    unit: str | None = None,
    systematic: float | None = None,
) -> str:
    return _UNKNOWN if value is None else measured(value, error, unit, systematic)


def _in_electrons(fit: Calibration) -> str:
    if not (fit.gain and fit.gain_electrons):
        return _UNKNOWN
    scale = fit.gain_electrons / fit.gain
    error, systematic = (scale * (each or 0) for each in (fit.gain_error, fit.gain_systematic))
    return measured(fit.gain_electrons, error, None, systematic)


def _number(value: float | None, pattern: str = "g", unit: str = "") -> str:
    if value is None:
        return _UNKNOWN
    return f"{value:{pattern}} {unit}".strip().replace("e+0", "e").replace("e+", "e")


def _time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M}"


_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(
    embedded=_embedded, in_electrons=_in_electrons, measured=_measured, number=_number, time=_time
)
