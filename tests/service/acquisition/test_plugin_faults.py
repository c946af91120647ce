"""Drivers from another package that hang, cannot close or read nonsense, in a real scan."""

import math
import threading
import tomllib
from contextlib import contextmanager
from dataclasses import replace

import pytest

from pmtbench.drivers import plugins
from pmtbench.drivers.agilent81150a import PulseGenerator, PulseSetup
from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.link import Link
from pmtbench.drivers.wavepro.histograms import WaveProHistograms
from pmtbench.drivers.wavepro.screen import Triggering
from pmtbench.service.store.tables import Run
from pmtbench.simulator import Fault
from tests.processes import eventually
from tests.service.rig import simulated_rig, write_config

PLAN = {"led_volts": [2.7], "pedestal_events": 2000, "led_events": 10_000}
SOON_OVER = PLAN | {"window_hours": 0.02}  # For faults that a scan would outwait all night.
DRIVERS = {}  # The latest of each instrument, for a test to damage.


def generator(resource):
    pulse = PulseSetup(20e-9, 2.5e-9, 2, 50)
    DRIVERS["generator"] = PulseGenerator(Link("generator", resource), 4, pulse)
    return DRIVERS["generator"]


def scope(resource):
    DRIVERS["scope"] = WaveProHistograms(Link("scope", resource), Triggering(2, 0.5, 1000))
    return DRIVERS["scope"]


def supply(resource, limits):
    DRIVERS["supply"] = CaenSupply(Link("supply", resource), limits)
    return DRIVERS["supply"]


@pytest.fixture
def rig_with_plugin(tmp_path, monkeypatch):
    """Starts a bench on which one built-in driver is loaded as a plug-in."""
    package = tmp_path / "other-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: other\nVersion: 1\n")
    points = [f"other-{name} = {__name__}:{name}" for name in ("generator", "scope", "supply")]
    (package / "entry_points.txt").write_text("\n".join([f"[{plugins.GROUP}]", *points]))
    monkeypatch.syspath_prepend(tmp_path)

    @contextmanager
    def start(name, plan=PLAN):
        with simulated_rig(tmp_path, plan, caen={"after_scan": "off"}) as rig:
            settings = tomllib.loads(rig.config_path.read_text())
            table = settings["bench"][name]
            table |= {"kind": f"other-{name}", "options": {"resource": table.pop("resource")}}
            write_config(tmp_path, settings)
            with rig.started():
                rig.queue()
                yield rig

    return start


def once_lit(rig, action):
    rig.clock.when(lambda: rig.bench.led_on, action)


def volts_at_rest(rig):
    rig.clock.sleep(60)
    return rig.bench.supply_state().voltage


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "method"),
    [("scope", "progress"), ("generator", "verify")],
)
def test_a_driver_that_hangs_is_reported_and_the_tube_switched_off(
    rig_with_plugin, monkeypatch, name, method
):
    released = threading.Event()

    def hang():
        monkeypatch.setattr(plugins, "_LONGEST_CALL_S", 3)
        setattr(DRIVERS[name], method, lambda: released.wait(60))

    def look_and_release():
        eventually(lambda: f"The driver of the {name} hangs" in rig.troubles())
        assert "instrument_unreachable" in rig.alarms()
        assert volts_at_rest(rig) == 0
        monkeypatch.setattr(plugins, "_LONGEST_CALL_S", 60)
        delattr(DRIVERS[name], method)
        released.set()

    with rig_with_plugin(name) as rig:
        once_lit(rig, hang)
        rig.clock.when(rig.alarms, look_and_release)
        rig.scheduler.tick()
        assert rig.clock.all_cues_fired
        assert rig.stored_scan().state == "done", rig.stored_scan().message
        assert len(rig.rows(Run)) == 2
        eventually(lambda: not rig.troubles())


@pytest.mark.parametrize("name", ["generator", "scope", "supply"])
@pytest.mark.long
def test_a_driver_that_fails_to_close_costs_no_scan(rig_with_plugin, name):
    def close():
        type(DRIVERS[name]).close(DRIVERS[name])
        raise BrokenPipeError

    with rig_with_plugin(name) as rig:
        DRIVERS[name].close = close
        once_lit(rig, lambda: rig.bench.inject(Fault.LINK_RESET, "scope"))
        rig.scheduler.tick()
        assert rig.stored_scan().state == "done"
        assert not rig.alarms()


def test_a_supply_that_stops_giving_readings_is_still_switched_off(rig_with_plugin):
    with rig_with_plugin("supply", SOON_OVER) as rig:
        once_lit(rig, lambda: setattr(DRIVERS["supply"], "read", lambda channel: None))
        rig.scheduler.tick()
        assert rig.clock.all_cues_fired
        assert rig.stored_scan().state == "failed"
        assert volts_at_rest(rig) == 0


def test_a_voltage_that_is_not_a_number_is_not_taken_for_the_right_one(rig_with_plugin):
    with rig_with_plugin("supply", SOON_OVER) as rig:
        read = DRIVERS["supply"].read
        DRIVERS["supply"].read = lambda channel: replace(read(channel), volts=math.nan)
        rig.scheduler.tick()
        assert rig.stored_scan().state == "failed"
        assert not rig.rows(Run)
        assert volts_at_rest(rig) == 0
