import time
import tomllib
from importlib.resources import files

import pytest
from sqlalchemy import select

from pmtbench.service.store.tables import Calibration, Job, ModelPin, Run, Scan, Step
from pmtbench.simulator import R1408, R7081, SPARE, Latencies
from tests.service.rig import SHORT_PLAN, START, simulated_rig


def assert_true_gain(rig, serial=R1408.serial):
    (gain,) = rig.gains(serial)
    assert gain.status == "ok"
    assert gain.gain == pytest.approx(rig.bench.true_gain(serial), abs=4 * gain.gain_error)
    assert gain.gain_error < 0.01 * gain.gain


def test_a_scan_goes_from_plan_to_gain(tmp_path, database_url):
    with simulated_rig(tmp_path, url=database_url) as rig, rig.started():
        scan = rig.scan()
        assert (scan.state, scan.steps_done, scan.message) == ("done", 2, None)
        assert not rig.bench.outputs_on
        assert_true_gain(rig)
        runs = rig.rows(Run)
        assert [(run.step, run.kind, run.led_voltage, run.events) for run in runs] == [
            (1, "pedestal", None, 5000),
            (1, "led", 2.6, 100_000),
            (2, "pedestal", None, 5000),
            (2, "led", 2.9, 100_000),
        ]
        assert [run.settings["generator"]["led.output"] for run in runs] == [False, True] * 2
        assert "81150A" in runs[1].settings["generator"]["identity"]
        assert all(run.overflow + run.underflow < 30 for run in runs)
        assert len(rig.rows(Calibration)) == 3
        assert [pin.model for pin in rig.rows(ModelPin)] == ["polya"]
        assert not rig.rows(Job)
        assert not rig.alarms()


@pytest.mark.long
def test_a_seeded_scan_is_the_same_on_a_slow_computer(tmp_path):
    def take(folder, delay_s):
        folder.mkdir()
        plan = {"led_volts": [2.7], "pedestal_events": 5000, "led_events": 50_000}
        with simulated_rig(folder, plan, caen={}) as rig, rig.started():
            rig.clock.before_sleep.append(lambda: time.sleep(delay_s * rig.bench.led_on))
            rig.scan()
            return [(run.taken_at, run.digest) for run in rig.rows(Run)]

    fast = take(tmp_path / "fast", 0)
    assert len(fast) == 2
    assert take(tmp_path / "slow", 0.15) == fast


@pytest.mark.long
def test_a_running_scan_shows_its_histograms_filling(tmp_path):
    with simulated_rig(tmp_path) as rig, rig.started():
        seen = set()

        def look():
            with rig.database.read() as session:
                progress = session.scalar(select(Scan.progress))
            if progress and progress["spectra"] and progress["activity"].startswith("LED run"):
                seen.add(sum(progress["spectra"][0]["counts"]))
            time.sleep(0.1 * (len(seen) < 2 and rig.bench.led_on))

        rig.clock.before_sleep.append(look)
        rig.scan()
        assert len(seen) >= 2
        assert 0 < min(seen) < max(seen) < SHORT_PLAN["led_events"]


def test_progress_moves_through_each_step_and_never_back(tmp_path, monkeypatch):
    with simulated_rig(tmp_path) as rig, rig.started():
        shown = []
        monkeypatch.setattr(rig.station.db_thread, "show", shown.append)
        rig.scan()
    fractions = [progress.fraction_done for progress in shown if progress]
    assert fractions == sorted(fractions)
    assert {int(10 * fraction) for fraction in fractions} == set(range(10))


@pytest.mark.long
def test_the_monitor_plan_of_a_new_bench_takes_under_ten_minutes(tmp_path):
    template = tomllib.loads(files("pmtbench.service.config").joinpath("template.toml").read_text())
    plan = template["plans"]["monitor"]
    with simulated_rig(tmp_path, plan, generator={"rate_hz": 500}) as rig, rig.started():
        assert rig.scan().message is None
        assert rig.clock.monotonic() < 600
        assert_true_gain(rig)


@pytest.mark.long
@pytest.mark.parametrize("light_yield", [0.7, 1, 30])
def test_the_bench_finds_the_voltages_for_a_plan_in_mu(tmp_path, light_yield):
    plan = {"mu": [0.6, 3, 1.5], "led_events": 10_000, "pedestal_events": 5000}
    with simulated_rig(tmp_path, plan) as rig, rig.started():
        rig.bench.set_led(light_yield=light_yield)
        assert rig.scan().state == "done"
        volts = [run.led_voltage for run in rig.rows(Run, kind="led")]
        found = [rig.bench.true_mu(led_voltage=each) for each in volts]
        assert found == pytest.approx(plan["mu"], rel=0.2)


@pytest.mark.long
def test_small_steps_of_light_need_no_probe(tmp_path):
    plan = {"mu": [0.75, 0.93, 1.11, 1.28, 1.46], "led_events": 30_000}
    with simulated_rig(tmp_path, plan) as rig, rig.started():
        rig.scan()
        runs = rig.rows(Run, kind="led")
        found = [rig.bench.true_mu(led_voltage=run.led_voltage) for run in runs]
        assert found == pytest.approx(plan["mu"], rel=0.2)
        assert all(run.overflow < 10 for run in runs)
        third_s = (runs[2].taken_at - START).total_seconds()
        assert sum(each.seconds > third_s for each in rig.bench.happenings("led_on")) == 2


@pytest.mark.long
def test_light_beyond_the_ceiling_skips_that_step_only(tmp_path):
    plan = {"mu": [3, 0.6], "led_events": 50_000}
    with simulated_rig(tmp_path, plan, generator={"max_led_volts": 2.8}) as rig, rig.started():
        scan = rig.scan()
        assert rig.bench.highest_led_voltage <= 2.8
        assert scan.state == "done"
        assert "no LED voltage up to 2.8 V gave mu 3" in scan.message
        assert [run.step for run in rig.rows(Run)] == [2, 2]
        assert rig.alarms() == {"scan_failed"}


@pytest.mark.long
@pytest.mark.parametrize("gain_factor", [0.5, 3])
def test_the_histogram_is_ranged_for_the_tube(tmp_path, gain_factor):
    with simulated_rig(tmp_path, SHORT_PLAN | {"led_events": 250_000}) as rig, rig.started():
        rig.bench.set_tube(gain_factor=gain_factor)
        rig.scan()
        assert all(run.overflow < 30 for run in rig.rows(Run))
        assert_true_gain(rig)


@pytest.mark.long
def test_one_dead_tube_does_not_spoil_the_others(tmp_path):
    plan = {"mu": [1.2], "led_events": 150_000}
    with simulated_rig(tmp_path, plan, tubes=(R1408, R7081, SPARE)) as rig, rig.started():
        rig.bench.set_tube(R1408.serial, dead=True)
        assert rig.scan().state == "done"
        (dead,) = rig.gains(R1408.serial)
        assert (dead.status, dead.gain) == ("failed", None)
        assert_true_gain(rig, R7081.serial)
        assert_true_gain(rig, SPARE.serial)


def test_a_step_stops_at_its_target_precision(tmp_path):
    plan = {"led_volts": [2.7], "led_events": 2_000_000, "precision_percent": 0.6}
    with simulated_rig(tmp_path, plan) as rig, rig.started():
        rig.scan()
        (gain,) = rig.gains()
        assert 0.005 < gain.gain_error / gain.gain < 0.0061
        assert rig.rows(Run, kind="led")[0].events < 200_000


@pytest.mark.long
def test_the_tubes_warm_up_in_the_dark(tmp_path):
    with simulated_rig(tmp_path, SHORT_PLAN | {"warm_up_s": 300}) as rig, rig.started():
        rig.clock.when(lambda: rig.bench.led_on, lambda: first.append(rig.clock.monotonic()))
        first = []
        rig.scan()
        assert 300 <= first[0] < 320


def moments(rig):
    """Conditions that hold at each stage of a scan with a warm-up."""
    return {
        "warm-up": lambda: rig.clock.monotonic() > 20,
        "ranging": lambda: rig.bench.outputs_on and rig.clock.monotonic() > 40,
        "first LED flash": lambda: rig.bench.led_on,
        "second step": lambda: rig.bench.led_on and len(rig.rows(Step)) == 1,
    }


STAGES = ["warm-up", "ranging", "first LED flash", "second step"]


@pytest.mark.long
@pytest.mark.parametrize("stage", STAGES)
def test_pause_and_resume(tmp_path, stage):
    with simulated_rig(tmp_path, SHORT_PLAN | {"warm_up_s": 40}) as rig, rig.started():

        def resume():
            outputs_while_paused.append(rig.bench.outputs_on)
            rig.request("resume")

        outputs_while_paused = []
        rig.clock.when(moments(rig)[stage], lambda: rig.request("pause"))
        rig.clock.when(lambda: rig.stored_scan().state == "paused", resume)
        assert rig.scan().state == "done"
        assert outputs_while_paused == [False]
        assert [run.events for run in rig.rows(Run)] == [5000, 100_000] * 2
        assert_true_gain(rig)


@pytest.mark.parametrize("stage", STAGES)
def test_abort(tmp_path, stage):
    with simulated_rig(tmp_path, SHORT_PLAN | {"warm_up_s": 40}) as rig, rig.started():
        rig.clock.when(moments(rig)[stage], lambda: rig.request("abort"))
        assert rig.scan().state == "aborted"
        assert not rig.bench.outputs_on
        assert len(rig.gains()) == (stage == "second step")
        assert not rig.alarms()


def test_a_paused_scan_can_be_aborted(tmp_path):
    with simulated_rig(tmp_path) as rig, rig.started():
        rig.clock.when(lambda: rig.bench.led_on, lambda: rig.request("pause"))
        rig.clock.when(lambda: rig.stored_scan().state == "paused", lambda: rig.request("abort"))
        assert rig.scan().state == "aborted"


def test_a_forgotten_pause_ends_with_the_window(tmp_path):
    with simulated_rig(tmp_path, SHORT_PLAN | {"window_hours": 0.05}) as rig, rig.started():
        rig.clock.when(lambda: rig.bench.led_on, lambda: rig.request("pause"))
        scan = rig.scan()
        assert scan.state == "failed"
        assert "window of 0.05 h closed in step 1" in scan.message
        assert rig.alarms() == {"scan_failed"}


def stop_in_second_step(rig):
    with rig.started():
        rig.clock.when(moments(rig)["second step"], rig.stop.set)
        assert rig.scan().state == "paused"
        assert not rig.bench.outputs_on
        return [run.digest for run in rig.rows(Run)]


@pytest.mark.long
def test_a_restart_resumes_at_the_unfinished_step(tmp_path):
    with simulated_rig(tmp_path) as rig:
        first_step = stop_in_second_step(rig)
        with rig.started():
            assert rig.carry_on().state == "done"
            assert len(rig.rows(Scan)) == 1
            assert [run.step for run in rig.rows(Run)] == [1, 1, 2, 2]
            assert [run.digest for run in rig.rows(Run, step=1)] == first_step


def test_a_late_restart_closes_the_scan_and_keeps_its_gain(tmp_path):
    with simulated_rig(tmp_path) as rig:
        stop_in_second_step(rig)
        rig.clock.sleep(9 * 3600)
        with rig.started():
            assert rig.carry_on().state == "failed"
            assert [run.step for run in rig.rows(Run)] == [1, 1]
            assert_true_gain(rig)


def test_a_resumed_scan_obeys_a_ceiling_lowered_meanwhile(tmp_path):
    with simulated_rig(tmp_path) as rig:
        stop_in_second_step(rig)
        text = rig.config_path.read_text()
        rig.config_path.write_text(text.replace("2.9", "2.7").replace("volts = 4", "volts = 2.8"))
        with rig.started():
            scan = rig.carry_on()
            assert scan.state == "failed"
            assert "2.9 V is above max_led_volts" in scan.message


@pytest.mark.long
@pytest.mark.parametrize(("events", "most_s"), [(2000, 1.15 * 4), (250_000, 1.03 * 500)])
def test_a_run_spends_its_simulated_time_on_triggers(tmp_path, events, most_s):
    plan = {"led_volts": [2.7], "pedestal_events": events, "led_events": 2000}
    with simulated_rig(tmp_path, plan, generator={"rate_hz": 500}) as rig, rig.started():
        rig.scan()
        first, second = rig.rows(Run)
        took_s = (second.taken_at - first.taken_at).total_seconds()
        assert events / 500 < took_s - Latencies().clear_sweeps < most_s  # The scope's own delay.
