"""What only a certificate asks of the database."""

import re
from collections.abc import Collection

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.result import FitResult
from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.store.gains import not_void
from pmtbench.service.store.tables import Calibration, Run, Tube

_INSTRUMENTS = ("generator", "scope", "supply")
_SIMULATED_SERIAL = re.compile(r",SIM\d+,")  # In an identity: maker,model,serial,firmware.


def has_simulated_runs(
    session: Session, serials: Collection[str], scan_id: int | None = None
) -> bool:
    """Whether any run of these tubes, in this scan or ever, met one of the simulator's devices."""
    identities = (Run.settings[name]["identity"].as_string() for name in _INSTRUMENTS)
    query = select(*identities).join_from(Run, Tube, Run.tube_id == Tube.id).distinct()
    query = query.where(Tube.serial.in_(serials), not_void(Run))
    if scan_id is not None:
        query = query.where(Run.scan_id == scan_id)
    return any(_SIMULATED_SERIAL.search(x or "") for row in session.execute(query) for x in row)


def fitted_run(session: Session, run_id: int, tag: str) -> tuple[Spectrum, FitResult]:
    stored = select(Calibration.result).filter_by(run_id=run_id, tag=tag)
    return session.get_one(Run, run_id).spectrum, FitResult.from_dict(session.scalars(stored).one())
