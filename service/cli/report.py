"""`pmtbench report`: writes a calibration certificate."""

import re
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.service.cli.options import ConfigOption, DbOption, TargetOption, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_note
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.queries.night import last_night
from pmtbench.service.report.cautions import cautions
from pmtbench.service.report.certificate import Certificate, scan_certificate, tube_certificate
from pmtbench.service.report.document import render
from pmtbench.service.store.columns import MAX_ID
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.schema import open_database


def command(
    serial: Annotated[
        str | None,
        typer.Argument(metavar="SERIAL", help="A tube; with --scan, its part of that scan."),
    ] = None,
    scan: Annotated[
        int | None, typer.Option(min=0, max=MAX_ID, metavar="N", help="A scan, by its scan_id.")
    ] = None,
    target: TargetOption = None,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="By default scan-N.html or tube-SERIAL.html."),
    ] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Write a tube's or a scan's calibration certificate as HTML; by default the last scan's."""
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output} must end in .html; for a PDF, print the file from a browser")
    if output and not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    settings = resolve_config(config, db)
    with open_database(settings.database.url) as database, database.read() as session:
        certificate = _certificate(session, settings, serial, scan, target)
    path = output or _default_path(certificate, serial)
    path.write_text(render(certificate, SystemClock().now()), encoding="utf-8")
    headlines = [caution.headline for caution in cautions(certificate)]
    if as_json:
        print_json({"file": str(path), "scan_id": certificate.scan.id, "cautions": headlines})
        return
    for headline in headlines:
        print_note(f"Caution: {headline}")
    print(f"Wrote {path}")


def _certificate(
    session: Session, config: Config, serial: str | None, scan_id: int | None, target: float | None
) -> Certificate:
    if scan_id is not None:
        return scan_certificate(session, config, scan_id, serial, target)
    if serial is not None:
        return tube_certificate(session, config, serial, SystemClock().now(), target)
    if night := last_night(session):
        return scan_certificate(session, config, night.scans[0].id, target=target)
    raise NotFoundError("no scan has finished yet")


def _default_path(certificate: Certificate, serial: str | None) -> Path:
    start = "tube" if certificate.record else f"scan-{certificate.scan.id}"
    name = f"{start}-{serial}" if serial else start
    return Path(re.sub(r"[^\w.-]", "_", name) + ".html")
