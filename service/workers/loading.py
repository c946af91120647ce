"""Gathers from the database what an analysis needs."""

from collections.abc import Mapping, Sequence

from sqlalchemy.orm import Session

from pmtbench.calib import Spectrum
from pmtbench.calib.gain_curve import same_voltage
from pmtbench.service.store import calibrations as store
from pmtbench.service.store.calibrations import StoredFit, StoredRun
from pmtbench.service.store.tubes import model_for
from pmtbench.service.workers.tasks import LedRun, Recipe, RunFacts, Task


def load_task(
    session: Session,
    tag: str,
    tube_id: int,
    scan_id: int,
    run_id: int | None = None,
    *,
    histograms: bool = True,
) -> Task:
    """Without `histograms` it serves only to be given up, and cannot fail on damaged data."""
    asked = store.tag_and_scan(session, tag, scan_id)
    recipe = Recipe(tag, model_for(session, tube_id, tag), asked.cost, asked.method)
    runs = store.runs_of(session, tube_id, scan_id, run_id)
    lit = [run for run in runs if run.kind == "led"]
    blanks, spectra = _read_histograms(session, lit, runs) if histograms else ({}, {})
    earlier = store.readable_fits(session, tag, [run.id for run in lit]) if histograms else {}
    steps_voltage = asked.scan_kind != "gain"
    led_runs = [
        _led_run(
            run if asked.zero is None else run._replace(zero=asked.zero),
            blanks.get(run.id),
            spectra,
            earlier.get(run.id),
            recipe,
        )
        for run in lit
    ]
    return Task(recipe, tube_id, scan_id, led_runs, run_id is None, steps_voltage)


def _read_histograms(
    session: Session, lit: Sequence[StoredRun], runs: Sequence[StoredRun]
) -> tuple[dict[int, int | None], dict[int, Spectrum]]:
    """Each LED run's blank, and the spectra of both. A damaged blank gives way to the next best."""
    candidates = [run for run in runs if run.kind == "pedestal"]
    while True:
        blanks = {run.id: _blank_for(run, candidates) for run in lit}
        chosen = {blank for blank in blanks.values() if blank is not None}
        spectra = store.readable_spectra(session, chosen | blanks.keys())
        if not (damaged := chosen - spectra.keys()):
            return blanks, spectra
        candidates = [run for run in candidates if run.id not in damaged]


def _blank_for(run: StoredRun, blanks: Sequence[StoredRun]) -> int | None:
    """The blank of the same step or, failing that, the most alike and then nearest in time."""
    nearest = min(
        (blank for blank in blanks if blank.hv is None or same_voltage(blank.hv, run.hv)),
        key=lambda blank: (
            blank.step != run.step,
            (blank.load_ohms, blank.amplifier_gain) != (run.load_ohms, run.amplifier_gain),
            blank.led_voltage != run.led_voltage,
            abs(blank.taken_at - run.taken_at),
        ),
        default=None,
    )
    return nearest.id if nearest else None


def _led_run(
    run: StoredRun,
    blank_id: int | None,
    spectra: Mapping[int, Spectrum],
    earlier: StoredFit | None,
    recipe: Recipe,
) -> LedRun:
    facts = RunFacts(
        id=run.id,
        taken_at=run.taken_at,
        hv=run.hv,
        led_voltage=run.led_voltage,
        temperature_c=run.temperature_c,
        load_ohms=run.load_ohms,
        amplifier_gain=run.amplifier_gain,
        unit=run.unit,
        blank_id=blank_id,
    )
    return LedRun(
        facts,
        spectra.get(run.id),
        blank=None if blank_id is None else spectra[blank_id],
        zero=run.zero,
        earlier=earlier.result if earlier else None,
        earlier_is_current=(
            earlier is not None
            and earlier.options["blanks"] == [blank_id]
            and recipe.model in (earlier.options["model"], earlier.result.model)
        ),
    )
