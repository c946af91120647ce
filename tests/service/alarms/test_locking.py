"""Event-level spectra, through the workers, to the gain that is judged."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from sqlalchemy import select, update

from pmtbench.calib import nature
from pmtbench.service.alarms import locking, reviewer
from pmtbench.service.store.alarm_tables import Alarm, GainChange, LockedGain, Review
from pmtbench.service.store.database import Database
from pmtbench.service.store.methods import tag_for_method
from pmtbench.service.store.schema import migrate
from pmtbench.service.store.tables import Calibration, Run
from pmtbench.service.store.tubes import ensure_tube
from tests.service.alarms.lab import Lab, history, night, spectrum_of

RELEASE = Path(__file__).parents[2] / "compatibility" / "v0.1.0" / "pmtbench.db"


def measure(lab, bench, gains, first=0, serial="A"):
    for number, gain in enumerate(gains, first):
        lit = [
            spectrum_of(bench, gain, mu, seed=[number, step]) for step, mu in enumerate((0.7, 2))
        ]
        blanks = [bench.blank(seed=[number, step]) for step in (2, 3)]
        lab.calibrate(serial, number, lit, blanks)


def changes(lab):
    with lab.database.read() as session:
        percents = select(GainChange.change_percent).join(Calibration)
        return session.scalars(percents.order_by(Calibration.taken_at)).all()


@pytest.mark.long
@pytest.mark.parametrize("step", [0, pytest.param(-3, marks=pytest.mark.long)])
def test_an_upgrade_is_no_step_and_hides_none(lab, step):
    measure(lab, nature.CASCADE, [1, 1, 1])
    lab.monitor.review()
    with lab.database.write() as session:  # As an older fit would have left them.
        session.execute(update(Calibration).values(gain=Calibration.gain * 0.96))
        session.execute(update(LockedGain).values(gain=LockedGain.gain * 0.96, stamp="0"))
    measure(lab, nature.CASCADE, [1 + step / 100], 3)
    lab.monitor.review()
    assert lab.summary() == [("gain_step", night(3), "active")] * bool(step)
    assert lab.standing("A").change_percent == pytest.approx(step, abs=0.6)


@pytest.mark.long
def test_tonight_s_scan_does_not_wait_for_the_past_to_be_fitted_again(each_lab, monkeypatch):
    def behind():
        with lab.database.read() as session:
            return session.query(Review).filter_by(is_behind=True).count()

    lab, runs = each_lab, [(2.5, 1, 0.02, 0.005)]
    lab.upload("A", history((60, 0)), runs=runs)
    lab.upload("B", history((20, 0), (1, 4), (39, 0)), runs=runs)
    with lab.database.write() as session:
        session.execute(update(Run).values(events=1))  # From now on they want locked fits.
        session.execute(update(Review).values(settings="of an older version"))
    monkeypatch.setattr(locking.LockedFitter, "_fit_locked", lambda *_: None)
    monkeypatch.setattr(reviewer, "_PATIENCE_S", 0)
    monkeypatch.setattr(reviewer, "_SLICE_S", 0)
    lab.add("A", [0.5], 60)
    lab.set_tube("B")
    lab.monitor.tick()
    during = [("gain_step", night(20), "recovered"), ("gain_step", night(60), "active")]
    assert (lab.summary(), len(lab.titles()), behind()) == (during, 2, 2)
    assert len(changes(lab)) < 80
    lab.monitor.review()
    assert (lab.summary(), len(lab.titles()), behind()) == (during, 2, 0)
    assert len(changes(lab)) == 121


@pytest.mark.long
def test_a_new_shape_is_an_alarm_of_its_own_and_pickup_is_none(lab):
    bench = nature.CASCADE
    measure(lab, bench, [1, 1])
    measure(lab, bench.with_flaws(pickup=0.03), [1], 2)
    lab.monitor.review()
    assert lab.alarms() == []
    assert abs(lab.standing("A").change_percent) < 0.6
    wider = nature.TrueResponse(nature.CascadeCharges(bench.gain, first_gain=4))
    measure(lab, replace(bench, tube=wider), [1], 3)
    lab.monitor.review()
    assert ("shape_change", night(3), "active") in lab.summary()


@pytest.mark.long
def test_the_order_of_arrival_does_not_change_the_judged_gains(each_lab):
    gains = [1, 1, 1.03]
    for serial, order in (("A", (0, 1, 2)), ("B", (2, 1, 0))):
        for number in order:
            measure(each_lab, nature.R1408, [gains[number]], number, serial)
            each_lab.monitor.review()
    assert each_lab.summary("A") == each_lab.summary("B") == [("gain_step", night(2), "active")]
    assert changes(each_lab)[::2] == pytest.approx(changes(each_lab)[1::2], abs=0.01)


@pytest.mark.long
def test_a_tube_measured_by_its_peak_is_judged_by_its_peak(lab):
    with lab.database.write() as session:
        tag_for_method(session, ensure_tube(session, "A"), "peak")
    bench = nature.R7081
    for number, gain in enumerate([1, 1, 0.96]):
        charges = gain * (bench.charges(0.2, 500_000, number) - bench.pedestal)
        lab.calibrate("A", number, [bench.histogram(charges[charges > 0.4 * bench.gain])])
    lab.monitor.review()
    [alarm] = lab.alarms()
    assert alarm.message.startswith("The peak charge is -")
    assert alarm.shift_percent == pytest.approx(-4, abs=0.6)
    with lab.database.read() as session:
        assert all(session.scalars(select(LockedGain.gain)))


def test_the_release_s_alarm_keeps_its_words_and_acknowledgement_until_it_grows(tmp_path):
    with Database(str(shutil.copy(RELEASE, tmp_path))) as database:
        migrate(database)
        lab = Lab(database)
        [before] = lab.alarms()
        lab.monitor.tick()
        [after] = lab.alarms("SIM-R1408")
        assert (after.state, after.message) == ("acknowledged", before.message)
        assert changes(lab) == pytest.approx([0, 10], abs=1.2)
        lab.upload("SIM-R1408", [1.2], 500)
        assert lab.alarms("SIM-R1408")[0].state == "active"


def test_an_old_alarm_that_is_none_by_the_present_rules_stays_on_record(lab):
    lab.upload("A", history((12, 0), (1, 3)))
    with lab.database.write() as session:
        session.execute(update(Alarm).values(inherited=True))
    lab.set_tube("A", warning_percent=10)
    lab.monitor.review()
    assert lab.summary() == [("gain_step", night(12), "recovered")]
