import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import pyvicp

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.trc import decode_histogram
from pmtbench.drivers.errors import InstrumentError, OverloadError, ReplyError, SettingError
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import Axis, Capture
from pmtbench.drivers.wavepro.histograms import WaveProHistograms
from pmtbench.simulator import Fault, Latencies
from tests.drivers.rig import AXIS, CAPTURE, INPUTS, LED_VOLTS, RATE_HZ, TRIGGERING, TUBES, rig_with
from tests.drivers.servers import serving, vxi11


def mean(spectrum):
    return np.average(spectrum.centres, weights=spectrum.counts)


def half_filled(rig):
    rig.generator.flash(LED_VOLTS)
    assert rig.scope.start({1: AXIS, 3: AXIS}, 20_000) == 5000
    rig.clock.sleep(25)
    assert rig.scope.progress() == {1: 10_000, 3: 10_000}


def test_three_tubes_give_their_own_positive_charges(rig):
    rig.generator.flash(LED_VOLTS)
    axes = {1: AXIS, 3: Axis(-0.1, 0.9, 2000), 4: Axis(-1, 4, 1000)}
    spectra = rig.fill(axes, 30_000)
    for tube in TUBES:
        spectrum, axis = spectra[tube.scope_channel], axes[tube.scope_channel]
        signal = rig.bench.true_mu(tube.serial) * rig.bench.true_gain(tube.serial)
        assert (spectrum.unit, spectrum.events) == ("nVs", 30_000)
        assert spectrum.edges == pytest.approx(np.linspace(axis.low, axis.high, axis.bins + 1))
        assert mean(spectrum) == pytest.approx(tube.pedestal + signal, rel=0.03)


def test_small_charges_underflow_and_large_ones_overflow(rig):
    rig.generator.trigger()
    below = rig.fill({1: Axis(0.5, 1, 1000)}, 500)[1]
    above = rig.fill({1: Axis(-1, -0.5, 1000)}, 500)[1]
    assert (below.underflow, above.overflow) == (500, 500)


def test_two_million_events(rig):
    rig.generator.trigger()
    assert rig.fill({1: AXIS}, 2_000_000, step_s=1500)[1].events == 2_000_000


def test_without_sequence_mode_and_off_the_usual_steps(rig):
    rig.scope.triggering = replace(TRIGGERING, max_segments=1)
    tube = replace(INPUTS[0], range_volts=(-0.43, 0.13))
    rig.scope.configure(Capture((tube,), (-50e-9, 150e-9)))
    rig.generator.flash(LED_VOLTS)
    lit = rig.fill({1: AXIS}, 5000)[1]
    assert mean(lit) == pytest.approx(0.022 + rig.bench.true_mu() * rig.bench.true_gain(), rel=0.06)
    assert json.loads(json.dumps(rig.scope.verify()))["sample_mode"] == "RealTime"


def test_peeking_leaves_the_run_going(rig):
    half_filled(rig)
    assert rig.scope.peek(3).events == 10_000
    rig.clock.sleep(25)
    assert rig.scope.progress()[3] == 20_000


def test_a_new_run_starts_empty(rig):
    half_filled(rig)
    rig.scope.start({1: AXIS}, 500)
    assert rig.scope.progress() == {1: 0}
    assert rig.scope.peek(1).events == rig.scope.read(1).events == 0


def test_setting_up_costs_one_calibration_and_no_message_is_longer_than_the_one_tried(rig):
    tried, *others = sorted((line for line in rig.transcript if "scope >" in line), key=len)[::-1]
    assert "xxxx" in tried and len(others) > 5
    started = rig.clock.monotonic()
    rig.scope.configure(
        replace(CAPTURE, inputs=tuple(replace(each, range_volts=(-0.03, 0.005)) for each in INPUTS))
    )
    assert rig.clock.monotonic() - started < 2 * Latencies().self_calibration


def test_exchanges_are_few(rig):
    half_filled(rig)
    assert rig.exchanges(rig.scope.verify) == 1
    assert rig.exchanges(rig.scope.progress) == 2
    assert rig.exchanges(lambda: rig.scope.peek(1)) == 2
    assert rig.exchanges(lambda: rig.scope.read(1)) == 4
    assert rig.exchanges(lambda: rig.scope.start({1: AXIS}, 500)) <= 5


@pytest.mark.parametrize(
    "quirks",
    [{}, {"default_format": "BYTE", "default_order": "LO", "block_keeps_name": False}],
    ids=str,
)
def test_trace_holds_the_same_counts(quirks):
    with rig_with(**quirks) as rig:
        rig.configure()
        half_filled(rig)
        traced = decode_histogram(rig.scope.trace(1))
        assert np.array_equal(traced.counts[::-1], rig.scope.read(1).counts)


def test_a_setting_that_the_scope_cannot_do(rig):
    far_off = replace(INPUTS[0], range_volts=(400, 400.1))
    with pytest.raises(SettingError, match=r"C1.offset_volts .* instead of -400.05\. Choose"):
        rig.scope.configure(replace(CAPTURE, inputs=(far_off,)))
    with pytest.raises(SettingError, match="not set up"):
        rig.scope.start({1: AXIS}, 500)


@pytest.mark.parametrize(("axes", "events"), [({}, 500), ({2: AXIS}, 500), ({1: AXIS}, 0)])
def test_an_impossible_run(rig, axes, events):
    with pytest.raises(InputError, match="a run"):
        rig.scope.start(axes, events)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("Acquisition.C1.VerScale", "0.1"),
        ("Acquisition.C3.VerOffset", "0.151"),
        ("Acquisition.C1.Coupling", '"DC1M"'),
        ("Acquisition.TriggerMode", '"Auto"'),
        ("Acquisition.Trigger.C2.Level", "0.6"),
        ("Measure.P2.GateStart", "3.01"),
        ("Math.F1.Operator1Setup.Center", "-801e-12"),
    ],
)
def test_a_turned_knob_is_noticed(rig, path, value):
    half_filled(rig)
    rig.bench.inject(Fault.KNOB_TURNED, "scope", command=f"VBS 'app.{path} = {value}'")
    with pytest.raises(SettingError, match=path):
        rig.scope.verify()


@pytest.mark.parametrize("raises", [False, True])
@pytest.mark.parametrize("action", ["progress", "read"])
def test_a_cleared_histogram_is_noticed(raises, action):
    with rig_with(empty_histogram_raises=raises) as rig:
        rig.configure()
        half_filled(rig)
        rig.bench.inject(Fault.HISTOGRAM_CLEARED)
        rig.clock.sleep(1)
        with pytest.raises(SettingError, match="C1 was cleared"):
            rig.scope.progress() if action == "progress" else rig.scope.read(1)


def test_overload_names_its_channel_and_only_counts_in_the_run(rig):
    half_filled(rig)
    rig.bench.inject(Fault.OVERLOAD, serial=TUBES[2].serial)
    rig.clock.sleep(11)
    assert rig.scope.progress()[1] == 15_000
    rig.bench.inject(Fault.OVERLOAD, serial=TUBES[1].serial)
    rig.clock.sleep(1)
    with pytest.raises(OverloadError, match="C3") as overload:
        rig.scope.progress()
    assert overload.value.channels == (3,)


def test_a_restart_is_named_even_if_the_link_was_not_open(rig):
    half_filled(rig)
    rig.scope.close()
    rig.bench.inject(Fault.POWER_CYCLE, "scope")
    with pytest.raises(SettingError, match="restarted"):
        rig.scope.progress()


@pytest.fixture
def gateway():
    """A scope on VXI-11, whose replies a test may doctor."""
    with rig_with() as rig:
        vicp = pyvicp.Client("127.0.0.1", rig.bench.ports["scope"])
        doctor = {"reply": lambda command, reply: reply}

        def answer(command):
            vicp.send(command.encode())
            return doctor["reply"](command, bytes(vicp.receive())) if "?" in command else None

        with closing(vicp), serving(vxi11(answer)) as port:
            rig.links["gateway"] = Link("scope", f"TCPIP::127.0.0.1,{port}::INSTR")
            rig.scope = WaveProHistograms(rig.links["gateway"], TRIGGERING)
            with closing(rig.scope):
                rig.generator.configure(RATE_HZ)
                rig.scope.configure(CAPTURE)
                yield rig, doctor


def test_a_run_over_vxi11(gateway):
    rig, _ = gateway
    half_filled(rig)
    assert rig.scope.read(1).events == 10_000


def test_entries_of_an_earlier_run_never_pass_for_the_next(gateway):
    rig, doctor = gateway
    doctor["reply"] = lambda command, reply: b"[500|0|0]" if "Inside" in command else reply
    rig.scope.start({1: AXIS}, 500)
    for _ in range(23):
        assert rig.scope.progress() == {1: 0}
    with pytest.raises(SettingError, match="did not clear"):
        rig.scope.progress()


def test_a_run_begins_once_lagging_totals_have_cleared(gateway):
    rig, doctor = gateway
    rig.generator.trigger()
    lagging = iter([b"[9000|0|0]"] * 3)
    doctor["reply"] = lambda command, reply: next(lagging, reply) if "Inside" in command else reply
    assert rig.fill({1: AXIS}, 500)[1].events == 500
    assert next(lagging, None) is None


def test_a_query_that_times_out_just_after_stopping_is_asked_again(gateway):
    rig, doctor = gateway
    half_filled(rig)
    silences = iter([None])
    doctor["reply"] = lambda command, reply: next(silences, reply)
    rig.scope.stop()
    assert rig.scope.read(1).events == 10_000


def test_a_scope_that_takes_no_message_longer_than_its_input_buffer(gateway):
    rig, doctor = gateway
    rig.scope.close()
    rig.scope = WaveProHistograms(rig.links["gateway"], TRIGGERING)
    doctor["reply"] = lambda command, reply: reply if len(command) < 256 else None
    rig.configure()
    half_filled(rig)
    assert rig.scope.read(3).events == 10_000


def test_a_failed_calibration_is_a_fault(gateway):
    rig, doctor = gateway
    rig.scope.calibrate()
    doctor["reply"] = lambda command, reply: b"*CAL 2" if "*CAL?" in command else reply
    with pytest.raises(InstrumentError, match="self-calibration failed"):
        rig.scope.calibrate()


def test_auto_calibration_is_switched_off(rig):
    assert rig.links["scope"].query("ACAL?", str) == "OFF"


def test_bins_that_do_not_add_up_are_refused(gateway):
    rig, doctor = gateway
    half_filled(rig)
    doctor["reply"] = lambda command, reply: (
        reply.replace(b"|0|", b"|1|", 1) if "mid(" in command else reply
    )
    with pytest.raises(ReplyError, match="bins of C1 add up to"):
        rig.scope.read(1)
