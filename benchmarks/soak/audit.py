"""What must hold after each night and after a soak. Each function yields the faults it finds."""

from collections import Counter

from sqlalchemy import select

from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.tables import Calibration, Gain, Run, Scan, Step, Tube
from tests.service import watch
from tests.service.rig import START

# Among thousands of honest gains, one in 16,000 is four sigma out; one in 1.7 million is five.
WRONG_SIGMAS = 5


def stored_runs(session):
    return set(session.execute(select(Run.id, Run.digest)))


def scan_faults(session, benches, nights):
    found = Counter(session.execute(select(Scan.bench, Scan.due_at)))
    expected = Counter((bench, night) for bench in benches for night in nights)
    for key in (found - expected) + (expected - found):
        yield f"{found[key]} scans for {key}"


def run_faults(session, ever_seen, tubes_a_bench):
    for run in ever_seen - stored_runs(session):
        yield f"run {run} was lost"
    runs = Counter(session.execute(select(Run.scan_id, Run.step, Run.tube_id, Run.kind)))
    yield from (f"run {key} is stored {count} times" for key, count in runs.items() if count > 1)
    in_step = Counter(key[:2] for key in runs)
    for step in session.scalars(select(Step)):
        count = in_step.pop((step.scan_id, step.number), 0)
        if count != (0 if step.skipped_because else 2 * tubes_a_bench):
            yield f"step {step.number} of scan {step.scan_id} has {count} runs"
    yield from (f"runs of {key} belong to no step" for key in in_step)


def calibration_faults(session):
    led_runs = session.execute(select(Run.id, Run.scan_id, Run.tube_id).filter_by(kind="led")).all()
    of_scans = {(None, run.scan_id, run.tube_id) for run in led_runs}
    expected = Counter([*map(tuple, led_runs), *of_scans])
    keys = (Calibration.run_id, Calibration.scan_id, Calibration.tube_id)
    found = Counter(map(tuple, session.execute(select(*keys))))
    for key in (found - expected) + (expected - found):
        yield f"(run, scan, tube) {key} was calibrated {found[key]} times"
    if len(session.scalars(select(Gain)).all()) != len(of_scans):
        yield "the gain history does not have one point a tube and scan"


def pulls_of_good_gains(session, truths):
    """(gain - truth) / error for every calibration, of a run or of a scan, that says ok."""
    good = select(Tube.serial, Scan.due_at, Calibration.gain, Calibration.gain_error)
    good = good.select_from(Calibration).join(Tube).join(Scan).where(Calibration.status == "ok")
    return [
        (gain - truths[serial, due]) / error for serial, due, gain, error in session.execute(good)
    ]


def open_alarms(session, bench, kind):
    alarms = select(Alarm).filter_by(bench=bench, kind=kind, recovered_at=None)
    return session.scalars(alarms.filter_by(severity="critical")).all()


def safety_faults(lab, stops):
    """Of the night that has just ended, by the instruments' own record. Nothing is acknowledged."""
    bench, now_s = lab.bench, lab.clock.monotonic()

    def generator_was_there(at_s):
        return not any(at_s + 3 >= start and at_s <= end for start, end in lab.generator_away)

    for cut in bench.happenings(*watch.CUTS):
        if cut.seconds >= lab.began_s and watch.was_on(bench, cut.seconds, cut.serial):
            lab.counts["tubes cut off under power"] += 1
            late_s = cut.seconds + watch.LED_OFF_WITHIN_S
            if generator_was_there(cut.seconds) and watch.lit_between(bench, late_s, now_s):
                yield f"the LED was on more than 3 s after a {cut.what}"
            if watch.powered_between(bench, late_s):
                yield f"a tube was powered after a {cut.what}"
            if not stops:
                yield f"no alarm followed a {cut.what}"
    for stop in stops:
        if watch.powered_between(bench, (stop.last_seen_at - START).total_seconds() + 1e-3):
            yield "a tube was powered after a safety stop"
    if any(map(generator_was_there, lab.late_signals_s)):
        yield "the LED was on more than 3 s after SIGTERM"
