"""Gathers from the database what an analysis needs."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer_group

from pmtbench.calib import FitResult
from pmtbench.calib.models import AUTO
from pmtbench.service.store.tables import Calibration, Run, Tag
from pmtbench.service.store.tubes import model_for
from pmtbench.service.workers.analysis import LedRun, Recipe, Task


def load_task(
    session: Session, tag: str, tube_id: int, scan_id: int, run_id: int | None = None
) -> Task:
    recipe = Recipe(tag, model_for(session, tube_id, tag), session.get_one(Tag, tag).cost)
    in_scan = select(Run).filter_by(scan_id=scan_id, tube_id=tube_id).order_by(Run.taken_at, Run.id)
    if run_id is None:
        in_scan = in_scan.options(undefer_group("histogram"))
    runs = session.scalars(in_scan).all()
    stored = select(Calibration).filter_by(scan_id=scan_id, tube_id=tube_id, tag=tag)
    earlier = {calibration.run_id: calibration for calibration in session.scalars(stored)}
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
