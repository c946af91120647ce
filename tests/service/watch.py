"""Judges a bench by its simulated instruments' own record, whatever the service says of it."""

from pmtbench.simulator import Fault

LED_OFF_WITHIN_S = 3
# These take a tube's voltage away at once, so the supply's next reading shows them.
CUTS = (Fault.SUPPLY_TRIP, Fault.BREAKDOWN, Fault.SWITCHED_OFF_BY_HAND)


def was_on(bench, seconds, serial=None):
    """That tube's channel or, with no serial, the LED, just before that time."""
    switches = bench.happenings(*(("hv_on", "hv_off") if serial else ("led_on", "led_off")))
    before = [each.what for each in switches if each.seconds < seconds and each.serial == serial]
    return bool(before) and before[-1].endswith("_on")


def lit_between(bench, since_s, until_s):
    later = [each for each in bench.happenings("led_on") if since_s <= each.seconds < until_s]
    return bool(later) or (since_s < until_s and was_on(bench, since_s))


def led_went_off_in_time(bench, since_s):
    """And has stayed off."""
    late_s = since_s + LED_OFF_WITHIN_S
    return not (bench.led_on or lit_between(bench, late_s, bench.clock.monotonic()))


def powered_between(bench, since_s, until_s=float("inf")):
    """The tubes that were switched on in that time."""
    return [each.serial for each in bench.happenings("hv_on") if since_s < each.seconds < until_s]


def is_as_configured(bench, after_scan="off"):
    """Light and triggers are off, and each tube is off or set to its nominal voltage."""
    states = {tube: bench.supply_state(tube.serial) for tube in bench.tubes}
    return not bench.outputs_on and all(
        not state.on or (after_scan == "nominal" and state.set_voltage == tube.nominal_voltage)
        for tube, state in states.items()
    )
