"""Judges a bench by its simulated instruments' own record, whatever the service says of it."""

from pmtbench.simulator import Fault

LED_OFF_WITHIN_S = 3
# These take a tube's voltage away at once, so the supply's next reading shows them.
CUTS = (Fault.SUPPLY_TRIP, Fault.BREAKDOWN, Fault.SWITCHED_OFF_BY_HAND)


def led_delay_s(bench, since_s):
    """How long the LED stayed on, in simulated seconds."""
    events = bench.happenings("led_on", "led_off")
    before = [event.what for event in events if event.seconds <= since_s]
    if before[-1:] != ["led_on"]:
        return 0
    offs = [each.seconds for each in events if each.what == "led_off" and each.seconds > since_s]
    return min(offs, default=bench.clock.monotonic()) - since_s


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
