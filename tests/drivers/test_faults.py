"""Each fault of a link ends in one of our errors, after which setting up again works."""

from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.errors import (
    InstrumentError,
    LinkError,
    ReplyError,
    SettingError,
    TripError,
)
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import ChannelLimits
from pmtbench.simulator import R7081, Fault, Quirks, SimulatedBench, VirtualClock
from tests.drivers.rig import AXIS, LED_VOLTS, rig_with

LIMITS = dict.fromkeys((0, 1), ChannelLimits(1600, 1000, 50))
LINK_FAULTS = [
    (Fault.LINK_CLOSED, LinkError),
    (Fault.LINK_RESET, LinkError),
    (Fault.SILENCE, LinkError),
    (Fault.LATE_REPLY, LinkError),
    (Fault.UNREACHABLE, LinkError),
    (Fault.ERROR_TEXT, ReplyError),
    (Fault.POWER_CYCLE, (LinkError, SettingError)),
    (Fault.KNOB_TURNED, SettingError),
]


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the deadline only while a fault is in force, so that a slow machine passes."""

    def expect(link, error, action, words=""):
        with monkeypatch.context() as patch:
            patch.setattr(link, "timeout_s", 0.2 if issubclass(LinkError, error) else 30)
            with pytest.raises(error, match=f"^{link.name}: .*{words}"):
                action()

    return expect


@pytest.mark.parametrize(("fault", "error"), LINK_FAULTS)
@pytest.mark.parametrize("name", ["generator", "scope"])
def test_fault_during_a_run(rig, impatient, name, fault, error):
    rig.generator.flash(LED_VOLTS)
    rig.scope.start({1: AXIS}, 5000)
    rig.bench.inject(fault, name)
    impatient(rig.links[name], error, getattr(rig, name).verify)
    rig.bench.heal()
    rig.configure()
    rig.generator.flash(LED_VOLTS)
    assert rig.fill({1: AXIS}, 500)[1].events == 500


def test_short_replies_are_refused_or_fetched_again_in_parts(rig):
    rig.generator.flash(LED_VOLTS)
    whole = rig.fill({1: AXIS}, 5000)[1]
    for name in ("scope", "generator"):
        rig.bench.inject(Fault.SHORT_BLOCK, name, lasting=True)
    assert rig.scope.read(1).counts.tolist() == whole.counts.tolist()
    with pytest.raises(ReplyError, match="data block holds"):
        rig.scope.trace(1)
    with pytest.raises(ReplyError, match="generator"):
        rig.generator.verify()


@pytest.mark.parametrize("second_client", ["ignored", "reset", "closed"])
def test_the_scopes_slot_is_taken(impatient, second_client):
    with rig_with(second_client=second_client) as rig:
        rig.bench.inject(Fault.SLOT_TAKEN, "scope")
        impatient(rig.links["scope"], LinkError, rig.scope.identify, "one client at a time")


def test_wrong_remote_interface():
    with rig_with() as rig:
        rig.bench.inject(Fault.WRONG_INTERFACE)
        with pytest.raises(LinkError, match=r"another remote interface.*Utilities Setup > Remote"):
            rig.scope.identify()


def test_stopped_triggers_stop_the_count(rig):
    rig.generator.trigger()
    rig.scope.start({1: AXIS}, 500)
    rig.bench.inject(Fault.TRIGGERS_STOPPED)
    rig.clock.sleep(100)
    assert rig.scope.progress() == {1: 0}


@pytest.fixture(params=[True, False], ids=["usual", "alternative"])
def powered(request):
    clock = VirtualClock()
    quirks = Quirks(supply_pads_numbers=request.param, switching_on_clears_trip=request.param)
    with SimulatedBench(clock=clock, seed=1, supply_port=0, quirks=quirks) as bench:
        link = Link("supply", bench.resources["supply"])
        with closing(CaenSupply(link, LIMITS)) as supply:
            supply.set_voltage(0, 1500)
            supply.set_voltage(1, 1400)
            assert supply.read(0).ramping
            clock.sleep(40)
            yield bench, clock, link, supply


@pytest.mark.parametrize(("fault", "error"), [*LINK_FAULTS[:6], (Fault.SHORT_BLOCK, ReplyError)])
def test_supply_link_fault(powered, impatient, fault, error):
    bench, _, link, supply = powered
    bench.inject(fault, "supply", lasting=True)
    impatient(link, error, lambda: supply.read(0))
    bench.heal()
    reading = supply.read(0)
    assert (round(reading.volts, -1), reading.on, reading.ramping) == (1500, True, False)


def test_a_trip_outlasts_the_process_that_saw_it(powered):
    bench, clock, link, supply = powered
    bench.inject(Fault.SUPPLY_TRIP, serial=R7081.serial)
    with pytest.raises(TripError, match="channel 1"):
        supply.read(1)
    supply.turn_off(1)
    supply.turn_off(0)
    clock.sleep(40)
    assert supply.read(0).volts < 1
    with pytest.raises(TripError, match="channel 1"):
        CaenSupply(link, LIMITS).set_voltage(1, 1400)


@pytest.mark.parametrize("fault", [Fault.FALSE_STATUS, Fault.STALE_REPLY, Fault.COMMAND_DROPPED])
def test_a_slip_of_the_supply_changes_no_reading_and_skips_no_off(powered, fault):
    bench, _, _, supply = powered
    bench.inject(fault, "supply")
    reading = supply.read(0)
    assert (round(reading.volts, -1), reading.on, reading.ramping) == (1500, True, False)
    bench.inject(fault, "supply")
    supply.turn_off(0)
    assert not bench.supply_state().on


def test_a_silent_breakdown_is_a_trip(powered):
    bench, _, _, supply = powered
    supply.read(0)
    bench.inject(Fault.BREAKDOWN)
    with pytest.raises(TripError, match="breakdown"):
        supply.read(0)
    supply.turn_off(0)
    assert not bench.supply_state().on


@pytest.mark.parametrize("later_s", [0, 10, 31])
def test_a_new_process_powers_a_channel_that_is_on_its_way_down(powered, later_s):
    _, clock, link, supply = powered
    supply.turn_off(0)
    clock.sleep(later_s)
    successor = CaenSupply(link, LIMITS)
    assert not successor.read(0).on
    successor.set_voltage(0, 1450)
    for _ in range(16):
        assert successor.read(0).on
        clock.sleep(2)
    assert successor.read(0).volts == pytest.approx(1450, abs=3)


def test_a_supply_that_ignores_the_first_command_of_each_connection():
    quirks = Quirks(supply_ignores_first_command=True)
    with SimulatedBench(clock=VirtualClock(), supply_port=0, quirks=quirks) as bench:
        supply = CaenSupply(Link("supply", bench.resources["supply"]), LIMITS)
        with closing(supply):
            supply.set_voltage(0, 1500)
        with closing(supply):
            supply.turn_off(0)
        assert [each.what for each in bench.happenings()] == ["hv_on", "hv_off"]


def test_a_restarted_supply_is_seen_to_be_off(powered):
    bench, _, _, supply = powered
    bench.inject(Fault.POWER_CYCLE, "supply")
    with pytest.raises(LinkError):
        supply.read(0)
    assert not supply.read(0).on


def test_supply_under_local_control(powered):
    bench, _, _, supply = powered
    bench.inject(Fault.SUPPLY_LOCAL)
    with pytest.raises(SettingError, match="REMOTE"):
        supply.set_voltage(0, 1400)


_JUNK = st.sampled_from(["", "-1", "0", "1e30", "1e-300", "99999", "No Data Available", "|", ";"])


@pytest.mark.long
@settings(max_examples=30)
@given(st.integers(0, 40), st.integers(0, 12), _JUNK | st.text(max_size=20), st.booleans())
def test_any_spoilt_reply_raises_only_our_errors(nth_reply, nth_field, junk, whole):
    replies = iter(range(1000))

    def spoiling(receive):
        def spoilt(*arguments):
            reply = receive(*arguments)
            if next(replies) != nth_reply:
                return reply
            separator = b"|" if b"|" in reply else b";"
            fields = [b""] if whole else reply.split(separator)
            fields[nth_field % len(fields)] = junk.encode()
            return separator.join(fields)

        return spoilt

    with rig_with() as rig:
        rig.configure()
        for link in rig.links.values():
            link._receive = spoiling(link._receive)
        with suppress(InstrumentError):
            for _ in range(2):
                rig.generator.flash(LED_VOLTS)
                rig.fill({1: AXIS}, 500)
                rig.scope.verify()
        assert rig.bench.highest_led_voltage <= LED_VOLTS
