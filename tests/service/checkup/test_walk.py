import re
from contextlib import closing, contextmanager

import pytest

from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.errors import ReplyError
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import ChannelLimits
from pmtbench.drivers.wavepro.histograms import WaveProHistograms
from pmtbench.drivers.wavepro.self_test import SelfTestingWavePro
from pmtbench.drivers.wavepro.waveforms import WaveProWaveforms
from pmtbench.service.acquisition.ownership import lock_bench
from pmtbench.service.acquisition.safety.record import SafetyRecord, SafetyStop
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.walk import check_all
from pmtbench.service.config import load_config
from pmtbench.service.stopping import StopFlag
from pmtbench.simulator import R1408, R7081, Fault, Quirks, SimulatedBench
from tests.service.rig import ScriptedClock, bench_settings, simulated_rig, write_config


class Lab:
    def __init__(self, folder, bench, clock):
        self.folder, self.bench, self.clock = folder, bench, clock
        self.settings = bench_settings(bench.resources, bench.tubes, plan={})
        self.stop = StopFlag()
        self.transcript = []

    def config(self):
        return load_config(write_config(self.folder, self.settings))

    def check(self):
        report = Report(lambda finding: None)
        check_all(self.config(), report, self.clock, self.stop, self.transcript.append)
        assert not self.bench.outputs_on
        self.found = {finding.check: finding for finding in report.findings}
        return report.failures()

    def having(self, status):
        return {check for check, finding in self.found.items() if finding.status == status}


@contextmanager
def lab_with(folder, supply_port=None, **quirks):
    clock = ScriptedClock()
    options = {"clock": clock, "seed": 1, "quirks": Quirks(**quirks), "supply_port": supply_port}
    with SimulatedBench(**options) as bench:
        yield Lab(folder, bench, clock)


@pytest.fixture
def lab(tmp_path):
    with lab_with(tmp_path) as lab:
        yield lab


def test_a_sound_bench_passes_with_little_light(lab):
    assert lab.check() == []
    assert lab.having("ok") == {
        *("database", "generator", "coupling", "LED ceiling", "scope", "pedestals"),
        *("sequence mode", "histogram", "tall bin", "trace", "outputs off"),
        *("plan night", "readout"),
        *("light SIM-R1408", "light SIM-R7081"),
    }
    assert "stays at the 40,000" in lab.found["tall bin"].message
    assert re.match(r"waveforms give (0\.9|1\.0)", lab.found["readout"].message)
    assert "triggers/s" not in lab.found["readout"].message  # Both keep up with the triggers.
    assert 0.4 < lab.bench.true_mu(led_voltage=lab.bench.highest_led_voltage) < 1.3


@pytest.mark.long
def test_pedestals_by_waveforms_are_shown_as_narrow_as_a_scan_has_them(lab):
    widths = {}
    for readout in ("histograms", "waveforms"):
        lab.settings["bench"]["scope"]["readout"] = readout
        lab.check()
        widths[readout] = float(re.search(r"\(([\d.]+) wide", lab.found["pedestals"].message)[1])
    assert widths["waveforms"] < widths["histograms"]


@pytest.mark.long
def test_unconfirmed_behaviour_is_reported_and_is_no_failure(tmp_path):
    quirks = {"coupled_levels_follow": True, "voltage_limits": "absent", "area_per_segment": False}
    with lab_with(tmp_path, most_histogram_values=20_000, **quirks) as lab:
        assert lab.check() == []
    assert lab.having("warning") == {"coupling", "LED ceiling", "sequence mode", "histogram"}
    assert 'set readout = "waveforms"' in lab.found["readout"].advice  # They are far faster here.
    assert "--new-baseline" in lab.found["readout"].advice


@pytest.mark.parametrize(
    ("readout", "status"),
    [("histograms", "failed"), pytest.param("waveforms", "warning", marks=pytest.mark.long)],
)
def test_failing_histogram_commands_point_to_waveforms(tmp_path, readout, status):
    with lab_with(tmp_path, measure_mode_names=()) as lab:
        lab.settings["bench"]["scope"]["readout"] = readout
        lab.check()
    assert lab.having(status) == {"readout"}
    assert "waveforms work, but histograms do not" in lab.found["readout"].message
    assert lab.found["readout"].advice.startswith("Use waveforms")
    assert lab.found["light SIM-R1408"].status == "ok"


@pytest.mark.long
def test_readouts_that_disagree(lab, monkeypatch):
    read = WaveProHistograms.read
    monkeypatch.setattr(WaveProHistograms, "read", lambda *a: read(*a).scaled(0.75, "nVs"))
    monkeypatch.setattr(SelfTestingWavePro, "self_test", lambda *_: ())
    assert lab.check() == ["readout"]
    assert re.match(r"waveforms give 1\.[34]", lab.found["readout"].message)


@pytest.mark.long
def test_without_waveforms_the_arrival_is_found_from_histograms(lab, monkeypatch):
    def refuse(*_):
        raise ReplyError("scope", "no such trace", "")

    monkeypatch.setattr(WaveProWaveforms, "fetch", refuse)
    lab.settings["tubes"][0] |= {"gate_start_ns": 100, "gate_stop_ns": 180}
    assert lab.check() == ["light SIM-R1408"]
    arrival = re.search(r"arrive about (\d+) ns", lab.found["light SIM-R1408"].advice)
    assert 60 <= int(arrival[1]) <= 85
    assert lab.having("warning") == {"readout"}


def test_plans_and_the_temperature_are_shown(lab):
    lab.settings["plans"]["sunday"] = {"schedule": "30 22 * * 0", "timezone": "Europe/Rome"}
    lab.settings["plans"]["daily"] = {"schedule": "30 22 * * *", "timezone": "Europe/Rome"}
    lab.settings["bench"]["temperature_file"] = "room.txt"
    with lock_bench(lab.config(), "serve"):
        lab.check()
        assert lab.having("warning") == {"temperature"}
        assert lab.found["temperature"].message.count("room.txt") == 1
        (lab.folder / "room.txt").write_text("21.5\n")
        lab.check()
    said = {check: finding.message for check, finding in lab.found.items()}
    assert said["plan daily"] == "next due on Mon 2027-03-01 at 22:30 Europe/Rome, in 0.5 h"
    assert said["plan sunday"] == "next due on Sun 2027-03-07 at 22:30 Europe/Rome, in 6 days"
    assert "`pmtbench run night`" in said["plan night"]
    assert said["temperature"].startswith("21.5 C")


def test_nothing_is_switched_on_during_a_safety_stop(lab):
    SafetyRecord(lab.config()).note(stop=SafetyStop(at=lab.clock.now(), cause="A leak."))
    assert lab.check() == ["safety stop"]
    assert not any(line.endswith(" ON") for line in lab.transcript)
    assert "pmtbench alarms acknowledge 1 " in lab.found["safety stop"].advice


@pytest.mark.parametrize("fault", [Fault.LIGHT_LEAK, Fault.OVERLOAD, Fault.SUPPLY_TRIP])
def test_a_safety_fault_switches_off_tubes_that_a_scan_left_on(tmp_path, cli, fault):
    plan, tubes = {"led_volts": [2.7], "pedestal_events": 1000, "led_events": 1000}, (R1408, R7081)
    with simulated_rig(tmp_path, plan, tubes=tubes, caen={"after_scan": "nominal"}) as rig:
        with rig.started():
            rig.scan()
        assert rig.bench.supply_state(R7081.serial).on
        rig.bench.inject(fault)
        report = Report(lambda finding: None)
        check_all(rig.config, report, rig.clock, StopFlag())
        assert report.failures()[-1] == "safety stop"
        assert not any(rig.bench.supply_state(tube.serial).on for tube in tubes)
        assert "safety_stop" in cli("alarms", "--json", "--config", rig.config_path).stdout
        with rig.started():
            assert rig.scan().state == "queued"


@pytest.mark.parametrize(
    ("quirks", "words"),
    [
        ({"tall_bins": "wrapped", "histogram_stops_when_full": False}, "overflowed"),
        (
            {"block_offset_is_bin_centre": True, "block_valid_only_where_populated": True},
            "0.5 bins",
        ),
    ],
)
@pytest.mark.long
def test_a_trace_that_misleads(tmp_path, quirks, words):
    with lab_with(tmp_path, supply_port=0, **quirks) as lab:
        assert lab.check() == []
    assert lab.having("warning") == {"trace"}
    assert words in lab.found["trace"].message


@pytest.mark.long
def test_a_misplaced_gate_and_a_dead_tube_are_told_apart(lab):
    lab.settings["tubes"][0] |= {"gate_start_ns": 100, "gate_stop_ns": 180}
    lab.bench.set_tube(R7081.serial, dead=True)
    assert lab.check() == ["light SIM-R1408", "light SIM-R7081"]
    assert "no negative pulses on C3" in lab.found["light SIM-R7081"].message
    proposed = re.findall(r"(gate_\w+) = (\d+)", lab.found["light SIM-R1408"].advice)
    lab.settings["tubes"][0] |= {key: int(time) for key, time in proposed}
    assert lab.check() == ["light SIM-R7081"]
    assert int(proposed[1][1]) - int(proposed[0][1]) <= 100


@pytest.mark.long
def test_with_no_light_the_led_goes_no_higher_than_the_plans_do(lab):
    lab.settings["plans"]["night"] = {"led_volts": [2.5, 3.1]}
    lab.bench.set_led(light_yield=1e-6)
    assert lab.check() == ["light SIM-R1408", "light SIM-R7081"]
    assert lab.bench.highest_led_voltage == 3.1


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (Fault.TRIGGERS_STOPPED, "no triggers"),
        (Fault.LIGHT_LEAK, "light leak"),
        (Fault.OVERLOAD, "overload on C1"),
    ],
)
def test_the_led_stays_dark_if_the_pedestal_fails(lab, fault, words):
    lab.bench.inject(fault)
    stop = [] if fault == Fault.TRIGGERS_STOPPED else ["safety stop"]
    assert lab.check() == ["pedestals", *stop]
    assert words in lab.found["pedestals"].message
    assert not any(":OUTP1 ON" in line for line in lab.transcript)


def test_a_leak_is_seen_by_waveforms_too(lab):
    lab.settings["bench"]["scope"]["readout"] = "waveforms"
    lab.settings["tubes"][0] |= {"volts_per_division": 0.005, "offset_volts": 0.015}
    lab.bench.inject(Fault.LIGHT_LEAK)
    assert lab.check() == ["pedestals", "safety stop"]
    assert "light leak" in lab.found["pedestals"].message
    assert not any("app.ClearSweeps" in line for line in lab.transcript)


def test_all_failures_are_named_with_advice(tmp_path):
    with lab_with(tmp_path, supply_port=0, generator_channels=1) as lab:
        lab.settings["database"] = {"url": "sqlite:///no/such/folder/pmtbench.db"}
        lab.bench.inject(Fault.WRONG_INTERFACE)
        lab.bench.inject(Fault.SUPPLY_LOCAL)
        assert lab.check() == ["database", "generator", "scope", "supply"]
    assert "two-channel" in lab.found["generator"].advice
    assert "Utilities Setup > Remote" in lab.found["scope"].advice
    assert "REMOTE" in lab.found["supply"].advice


@pytest.mark.long
def test_high_voltage_is_only_read(tmp_path):
    with lab_with(tmp_path, supply_port=0) as lab:
        link = Link("supply", lab.bench.resources["supply"])
        with closing(CaenSupply(link, {0: ChannelLimits(1700, 500, 500)})) as supply:
            supply.set_voltage(0, R1408.nominal_voltage)
        lab.clock.sleep(10)
        assert lab.check() == []
    assert lab.found["light SIM-R1408"].status == "ok"
    assert lab.found["light SIM-R7081"].status == "skipped"
    assert not any("CMD:SET" in line for line in lab.transcript)


def test_a_bench_in_use_is_not_touched(lab):
    with lock_bench(lab.config(), "serve"):
        assert lab.check() == ["bench"]
    assert "pmtbench serve" in lab.found["bench"].message
    assert lab.transcript == []


def test_stopping_while_the_led_is_on(lab):
    lab.clock.when(lambda: lab.bench.led_on, lab.stop.set)
    assert lab.check() == ["bench"]
    assert lab.clock.all_cues_fired
    assert lab.found["outputs off"].status == "ok"
