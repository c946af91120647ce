import threading
from dataclasses import replace

import pytest

from pmtbench.calib.pulses.finder import PulseFinder
from pmtbench.service.queries.measurements import pulse_summaries
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.simulator import R1408, R7081, PulseShape
from tests.service.acquisition.truths import true_dark_rate
from tests.service.rig import simulated_rig

NOISY = replace(R1408, dark_rate_hz=20_000).with_afterpulses(0.08)
EVERYTHING = ["dark_rate", "afterpulses", "pulse_shape", "time_spread"]


def plan(*measure):
    gain = {"led_volts": [2.6], "pedestal_events": 2000, "led_events": 20_000}
    return gain | {"measure": list(measure), "measure_percent": 5}


def by_quantity(rig, tube_id=1):
    return {row.quantity: row for row in rig.rows(Measurement, tube_id=tube_id)}


def agrees(row, truth):
    assert (row.status, row.reasons) == ("ok", [])
    assert row.error < 0.08 * truth
    return abs(row.value - truth) < 3 * row.error


def is_bright(rig):
    return rig.bench.highest_led_voltage > 3.5


@pytest.mark.long
def test_a_scan_measures_the_truth_past_an_echo_and_within_the_ceiling(tmp_path, monkeypatch):
    threads, find = set(), PulseFinder.find

    def noting_the_thread(finder, block):
        threads.add(threading.current_thread())
        return find(finder, block)

    monkeypatch.setattr(PulseFinder, "find", noting_the_thread)
    tube = replace(NOISY, shape=PulseShape(echo=0.3, echo_delay=700e-9))
    with simulated_rig(tmp_path, plan(*EVERYTHING), tubes=[tube]) as rig, rig.started():
        scan, found = rig.scan(), by_quantity(rig)
        assert (scan.state, scan.steps_done, len(rig.gains())) == ("done", 2, 1)
        assert (rig.bench.highest_led_voltage, rig.bench.outputs_on) == (4, False)
    dark = found["dark_rate_hz"]
    assert agrees(dark, true_dark_rate(tube, dark.details["threshold_mv"]))
    assert (dark.hv, dark.details["threshold_pe"]) == (1500, 0.25)
    assert agrees(found["afterpulses_per_pe"], 0.08)
    for edge in ("rise", "fall", "width"):
        assert agrees(found[f"{edge}_ns"], 1e9 * getattr(tube.shape, edge))
    assert found["time_spread_ns"].value == pytest.approx(20, rel=0.15)
    assert threads and threading.current_thread() not in threads


@pytest.mark.long
def test_a_dead_tube_fails_alone_and_no_bright_flash_is_sent_unasked(tmp_path):
    with simulated_rig(tmp_path, plan("dark_rate"), tubes=[NOISY, R7081]) as rig, rig.started():
        rig.bench.set_tube(R7081.serial, dead=True)
        rig.scan()
        live, dead = (by_quantity(rig, tube_id) for tube_id in (1, 2))
        assert not is_bright(rig)
    assert (list(live), live["dark_rate_hz"].status) == (["dark_rate_hz"], "ok")
    assert (dead["dark_rate_hz"].status, dead["dark_rate_hz"].value) == ("failed", None)


@pytest.mark.long
def test_a_generous_ceiling_gives_a_bright_flash_and_no_more(tmp_path):
    bench = {"tubes": [NOISY], "generator": {"max_led_volts": 10, "edge_ns": 7.5}}
    with simulated_rig(tmp_path, plan("afterpulses"), **bench) as rig, rig.started():
        rig.scan()
        assert 20 < rig.bench.true_mu(led_voltage=rig.bench.highest_led_voltage) < 50
        found = by_quantity(rig)
    assert agrees(found["afterpulses_per_pe"], 0.08)


@pytest.mark.long
@pytest.mark.parametrize("amplifier", [0.3, 12])
def test_ranges_follow_the_size_of_the_pulses(tmp_path, amplifier):
    with simulated_rig(tmp_path, plan("pulse_shape"), tubes=[NOISY]) as rig, rig.started():
        rig.bench.set_tube(gain_factor=amplifier)
        rig.scan()
        assert agrees(by_quantity(rig)["width_ns"], 1e9 * NOISY.shape.width)


@pytest.mark.long
def test_after_a_voltage_scan_by_waveforms_it_measures_at_the_operating_voltage(tmp_path):
    stepped = plan("dark_rate") | {"hv": [1450.0, 1600.0]}
    bench = {"tubes": [NOISY], "caen": {}, "scope": {"readout": "waveforms"}}
    with simulated_rig(tmp_path, stepped, **bench) as rig, rig.started():
        assert rig.scan().state == "done"
        dark = by_quantity(rig)["dark_rate_hz"]
        with rig.database.read() as session:
            summaries = pulse_summaries(session, rig.scan_id)
    assert dark.hv == 1500
    assert agrees(dark, true_dark_rate(NOISY, dark.details["threshold_mv"]))
    assert [each.hv for each in summaries] == [1450, 1600]
    assert max(summaries[1].mean_mv) > 1.5 * max(summaries[0].mean_mv) > 0


@pytest.mark.long
def test_an_abort_in_bright_light_switches_off_and_keeps_the_gain(tmp_path):
    with simulated_rig(tmp_path, plan("afterpulses"), tubes=[NOISY]) as rig, rig.started():
        rig.clock.when(lambda: is_bright(rig), lambda: rig.request("abort"))
        assert (rig.scan().state, rig.bench.outputs_on) == ("aborted", False)
        assert (by_quantity(rig), len(rig.gains())) == ({}, 1)


@pytest.mark.long
@pytest.mark.parametrize("fault", ["light_leak", "supply_trip"])
def test_a_danger_in_bright_light_stops_the_scan_and_stores_no_rate(tmp_path, fault):
    with simulated_rig(tmp_path, plan("afterpulses"), tubes=[NOISY], caen={}) as rig, rig.started():
        rig.clock.when(lambda: is_bright(rig), lambda: rig.bench.inject(fault))
        assert (rig.scan().state, rig.bench.outputs_on) == ("failed", False)
        assert "safety_stop" in rig.alarms()
        assert by_quantity(rig) == {}


@pytest.mark.long
def test_a_lost_link_has_the_step_taken_again(tmp_path):
    with simulated_rig(tmp_path, plan("afterpulses"), tubes=[NOISY]) as rig, rig.started():
        rig.clock.when(lambda: is_bright(rig), lambda: rig.bench.inject("link_closed", "scope"))
        assert (rig.scan().state, rig.clock.all_cues_fired) == ("done", True)
        assert agrees(by_quantity(rig)["afterpulses_per_pe"], 0.08)
