"""What a reader must know before quoting a certificate's figures."""

from collections.abc import Iterator
from typing import NamedTuple

from pmtbench.calib.result import OK
from pmtbench.service.report.certificate import Certificate, TubePart, TubeRecord
from pmtbench.service.schemas.acceptance import AcceptanceState
from pmtbench.service.schemas.scans import ScanDetail
from pmtbench.service.store.tables import ScanState


class Caution(NamedTuple):
    headline: str
    detail: str


def cautions(certificate: Certificate) -> Iterator[Caution]:
    if certificate.is_simulated:
        yield Caution("Simulated data", "Runs in this certificate come from simulated instruments.")
    for part in certificate.tubes:
        yield from _of_tube(part)
    yield from _of_scan(certificate.scan)
    if certificate.record:
        yield from _of_record(certificate.record)


def _of_tube(part: TubePart) -> Iterator[Caution]:
    serial, curve = part.serial, part.curve
    if not part.gains:
        yield Caution(f"{serial} has no gain", "None of its runs has given one.")
    for gain in part.gains:
        if (fit := gain.calibration).status != OK:
            place = f" at {gain.hv:g} V" if gain.hv else ""
            headline = f"The gain of {serial}{place} is not certified ({fit.status})"
            yield Caution(headline, "; ".join(fit.reasons))
        elif fit.left_out:
            yield Caution(f"Runs of {serial} were left out", "; ".join(fit.left_out))
    if part.acceptance.state == AcceptanceState.FAILED:
        yield Caution(f"{serial} fails its acceptance limits", " ".join(part.acceptance.reasons))
    if curve and curve.extrapolated:
        span = f"{curve.points[0].hv:g} to {curve.points[-1].hv:g} V"
        headline = f"The voltage for the target gain of {serial} is extrapolated"
        yield Caution(
            headline, f"It lies outside the measured {span}. Mind the tube's voltage limit."
        )


def _of_scan(scan: ScanDetail) -> Iterator[Caution]:
    if scan.state != ScanState.DONE:
        yield Caution(f"Scan {scan.id} is incomplete ({scan.state})", scan.message or "")
    for serial in dict.fromkeys(gain.tube for gain in scan.void_gains):
        yield Caution(f"Scan {scan.id} is void for {serial}", "That tube is left out here.")
    if scan.fits_waiting:
        yield Caution("Fits are still waiting", "These figures may change.")
    if skipped := [step for step in scan.steps if step.skipped_because]:
        reasons = " ".join(dict.fromkeys(str(step.skipped_because) for step in skipped))
        yield Caution(f"{len(skipped)} of {scan.steps_total} steps skipped", reasons)


def _of_record(record: TubeRecord) -> Iterator[Caution]:
    certified = record.tube.latest_gain
    if certified is None:
        return
    if record.tube.state in ("stale", "retired"):
        detail = f"Its last good gain is of {certified.taken_at:%Y-%m-%d}."
        yield Caution(f"{record.tube.serial} is {record.tube.state}", detail)
    if (last := record.gains[-1]).status != OK:
        headline = f"A later gain, of {last.taken_at:%Y-%m-%d}, is {last.status} and is not used"
        yield Caution(headline, "; ".join(last.reasons))
    for event in record.events:
        if event.new_baseline and event.at > certified.taken_at:
            yield Caution("A new baseline was started after this gain was measured", event.reason)
    for alarm in record.open_alarms:
        yield Caution(f"Open alarm: {alarm.kind.replace('_', ' ')} ({alarm.state})", alarm.message)
