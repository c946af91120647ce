"""Gathers from the database what an analysis needs."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer_group

from pmtbench.calib import FitResult
from pmtbench.calib.models import AUTO
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Calibration, Run, Tag
from pmtbench.service.store.tubes import model_for
from pmtbench.service.workers.analysis import LedRun, Recipe, Task

_COST = select(Tag.cost).where(given(Tag.name))
_RUNS = select(Run).where(given(Run.scan_id, Run.tube_id)).order_by(Run.taken_at, Run.id)
_RUNS_WITH_HISTOGRAMS = _RUNS.options(undefer_group("histogram"))
_CALIBRATIONS = select(Calibration).where(
    given(Calibration.scan_id, Calibration.tube_id, Calibration.tag)
)


def load_task(
    session: Session, tag: str, tube_id: int, scan_id: int, run_id: int | None = None
) -> Task:
    cost = session.scalars(_COST, {"name": tag}).one()
    recipe = Recipe(tag, model_for(session, tube_id, tag), cost)
    keys = {"tag": tag, "tube_id": tube_id, "scan_id": scan_id}
    runs = session.scalars(_RUNS_WITH_HISTOGRAMS if run_id is None else _RUNS, keys).all()
    earlier = {stored.run_id: stored for stored in session.scalars(_CALIBRATIONS, keys)}
    led_runs = [
        _led_run(run, blank_for(run, runs), earlier.get(run.id), recipe)
        for run in runs
        if run.kind == "led" and run_id in (None, run.id)
    ]
    return Task(recipe, tube_id, scan_id, led_runs, whole_scan=run_id is None)


def blank_for(run: Run, runs_in_scan: Sequence[Run]) -> Run | None:
    """The pedestal run of the same step or, failing that, the one nearest in time."""
    blanks = [
        other for other in runs_in_scan if other.kind == "pedestal" and other.hv in (run.hv, None)
    ]
    return min(
        blanks,
        key=lambda blank: (
            blank.step != run.step,
            blank.led_voltage != run.led_voltage,
            abs(blank.taken_at - run.taken_at),
        ),
        default=None,
    )


def _led_run(run: Run, blank: Run | None, earlier: Calibration | None, recipe: Recipe) -> LedRun:
    blank_id = blank.id if blank else None
    return LedRun(
        id=run.id,
        taken_at=run.taken_at,
        hv=run.hv,
        load_ohms=run.load_ohms,
        amplifier_gain=run.amplifier_gain,
        spectrum=run.spectrum,
        blank=blank.spectrum if blank else None,
        blank_id=blank_id,
        earlier=FitResult.from_dict(earlier.result) if earlier else None,
        earlier_is_current=(
            earlier is not None
            and earlier.options["blanks"] == [blank_id]
            and recipe.model in (AUTO, earlier.model)
        ),
    )
