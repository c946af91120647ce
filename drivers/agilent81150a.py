"""The Agilent/Keysight 81150A: channel 1 drives the LED, channel 2 triggers the scope."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pmtbench.drivers.ceilings import require_led_ceiling
from pmtbench.drivers.errors import LinkError, ReplyError, SafetyError, SettingError
from pmtbench.drivers.findings import Finding
from pmtbench.drivers.link import Dialect, Link
from pmtbench.drivers.replies import parse_count, unexpected
from pmtbench.drivers.roles import ReadBack
from pmtbench.drivers.settings import (
    CHANGED_ADVICE,
    REFUSED_ADVICE,
    Setting,
    parse_settings,
    require,
    show,
)

_DIALECT = Dialect(
    advice="Check that it is switched on, that its LAN address matches the configuration and "
    "that no other program holds it. A new connection to port 5025 can take 8 s to answer, so keep "
    "bench.timeout_s above that; if it stays silent, try TCPIP::host::inst0::INSTR."
)
_SLOW_AMPLIFIER_ADVICE = (
    "This LED ceiling needs the high-voltage amplifier, with edges from 7.5 ns and widths from "
    "10 ns: lower the ceiling or lengthen the pulse."
)
_LED, _TRIGGER = 1, 2
_ROLES = {_LED: "led", _TRIGGER: "trigger"}
_OHMS = 50.0  # Of both outputs, and of the scope's trigger input.
_MIN_PULSE_VOLTS = 0.05  # The smallest amplitude of the fast amplifier, HIB.
_FAST_AMPLIFIER_OPEN_VOLTS = 10.0  # Its largest with no load: 5 V into 50 ohm.
_VOLTS_TOLERANCE, _TIME_TOLERANCE = 1.1e-3, 1.1e-10  # Just over its steps of 1 mV and 100 ps.
_SETTINGS_CONFLICT = -221  # SCPI's error code.
_ERROR_QUEUE_DEPTH = 40  # More than the 30 or so that it is thought to hold.
_EDGES_IN_PERIOD = 1.6  # The user guide: the period must exceed the width plus this many edges.
_COUPLED = Setting("coupled", ":TRAC:CHAN1", True)


@dataclass(frozen=True)
class PulseSetup:
    """`load_ohms` is the LED driver's input impedance; the trigger goes into 50 ohm."""

    width_s: float
    edge_s: float
    trigger_volts: float
    load_ohms: float


class PulseGenerator:
    def __init__(self, link: Link, max_led_volts: float, setup: PulseSetup) -> None:
        link.dialect = _DIALECT
        self._link = link
        self._max_led_volts = max_led_volts
        self._setup = setup
        self._expected: dict[str, Setting] = {}
        self._idle_volts = 0.0
        self._advice = REFUSED_ADVICE
        self.levels_linked = False
        """Found by `configure`: coupling makes the trigger pulse as high as the LED's."""
        self.limit_active = False
        """Found by `configure`: the generator itself now holds the LED under the ceiling."""

    @property
    def level_range(self) -> tuple[float, float]:
        """Where the trigger pulse follows the LED's, a lower level would stop the triggers."""
        return self._idle_volts if self.levels_linked else _MIN_PULSE_VOLTS, self._ceiling

    def identify(self) -> str:
        """The generator's identity, if it is a two-channel 81150A."""
        identity = self._link.query("*IDN?", _parse_identity)
        if _TRIGGER not in self._channels():
            raise SettingError(
                self._link.name,
                "this unit has one channel (option 001)",
                "Use a two-channel 81150A: channel 2 is the scope's trigger.",
            )
        return identity

    def turn_off(self) -> None:
        """Switch off every connector and read that back, whatever state the generator is in."""
        try:
            self._switch_off()
        except (LinkError, ReplyError):
            self._switch_off()  # The connection may merely have gone stale; this one is new.

    def configure(self, rate_hz: float) -> None:
        """Set up both channels from a reset, and leave the outputs off."""
        self._expected = {}
        self.turn_off()
        self._require_room(rate_hz)
        self.identify()
        self._link.write("*RST")
        self._link.query("*OPC?", str)
        self.turn_off()
        try:
            self._set_up_channels(rate_hz)
            self._set_limit()
            self._read_back(self._advice)
        except BaseException:
            self._expected = {}
            raise

    def trigger(self) -> None:
        self._start(self._idle_volts, _TRIGGER)

    def flash(self, volts: float | None) -> None:
        if volts is None:
            raise SettingError(self._link.name, "the LED needs a level", "Give one in volts.")
        self._start(self._allowed(volts), _TRIGGER, _LED)

    def verify(self) -> ReadBack:
        """The settings as read back, in one exchange, if none has changed."""
        self._require_configured()
        return self._read_back(CHANGED_ADVICE)

    def findings(self) -> Iterator[Finding]:
        if self.levels_linked:
            advice = "Keep bench.scope.trigger_level_volts well below the lowest LED voltage."
            yield Finding("coupling", "warning", "the trigger pulse follows the LED's", advice)
        else:
            yield Finding("coupling", "ok", "a level step on channel 1 leaves channel 2 alone")
        if self.limit_active:
            found = f"the generator itself holds channel 1 to {self._ceiling:g} V"
            yield Finding("LED ceiling", "ok", found)
        else:
            advice = "pmtbench keeps to the ceiling, but the front panel can pass it."
            yield Finding("LED ceiling", "warning", "the generator takes no voltage limit", advice)

    def close(self) -> None:
        self._link.close()

    def _start(self, led_volts: float, *outputs: int) -> None:
        self._require_configured()
        # Range relays can glitch a live output, and nothing is switched on unchecked.
        self._set(_output(_LED, False))
        self._set_led_level(led_volts)
        self._read_back(f"{REFUSED_ADVICE} {CHANGED_ADVICE}")
        for channel in outputs:
            self._set(_output(channel, True))
            self._require_no_warning()
        self.verify()

    def _require_no_warning(self) -> None:
        """It checks its settings against each other only once an output is on."""
        if condition := self._link.query(":STAT:QUES:COND?", parse_count):
            self.turn_off()
            problem = f"it doubts its settings (questionable status {condition})"
            raise SettingError(self._link.name, problem, f"Its screen says why. {REFUSED_ADVICE}")

    def _require_room(self, rate_hz: float) -> None:
        if 1 / rate_hz <= self._setup.width_s + _EDGES_IN_PERIOD * self._setup.edge_s:
            problem = f"at {rate_hz:g} Hz the period is not above width + {_EDGES_IN_PERIOD} edges"
            raise SettingError(self._link.name, problem, "Lower rate_hz, width_ns or edge_ns.")

    def _allowed(self, led_volts: float) -> float:
        require_led_ceiling(self._link.name, led_volts, self._max_led_volts)
        if led_volts < _MIN_PULSE_VOLTS:
            raise SettingError(
                self._link.name,
                f"it cannot make a pulse of {led_volts:g} V",
                f"Use at least {_MIN_PULSE_VOLTS} V; pedestal runs switch the LED output off.",
            )
        return min(round(led_volts, 3), self._ceiling)

    @property
    def _ceiling(self) -> float:
        """The highest whole millivolt allowed, so that rounding never passes the ceiling."""
        return math.floor(self._max_led_volts * 1000 + 1e-9) / 1000

    def _require_configured(self) -> None:
        if not self._expected:
            raise SettingError(self._link.name, "it is not set up", "Configure it first.")

    def _channels(self) -> tuple[int, ...]:
        return (_LED,) if "001" in self._link.query("*OPT?", str) else (_LED, _TRIGGER)

    def _switch_off(self) -> None:
        for setting in _all_off((_LED, _TRIGGER)):
            self._link.write(_command(setting))
            if setting.name in self._expected:
                self._expected[setting.name] = setting
        self._link.write("*CLS")  # A one-channel unit has just complained of channel 2.
        settings = _all_off(self._channels())
        require(self._link.name, settings, self._read(settings), "Switch the outputs off by hand.")

    def _set_up_channels(self, rate_hz: float) -> None:
        setup = self._setup
        reach = _FAST_AMPLIFIER_OPEN_VOLTS * setup.load_ohms / (setup.load_ohms + _OHMS)
        amplifier = "HIB" if self._max_led_volts <= reach else "HIV"
        self._advice = REFUSED_ADVICE if amplifier == "HIB" else _SLOW_AMPLIFIER_ADVICE
        self._idle_volts = min(setup.trigger_volts, self._ceiling)
        self._set(replace(_COUPLED, value=False))
        for channel, ohms in ((_LED, setup.load_ohms), (_TRIGGER, _OHMS)):
            self._set(Setting(f"{_ROLES[channel]}.amplifier", f":OUTP{channel}:ROUT", amplifier))
            self._set(*_shape(channel, setup, rate_hz), *_levels(channel, ohms, self._idle_volts))
        # Coupling may copy channel 1 to channel 2, or even tie their levels together.
        self._set(_COUPLED, *_levels(_TRIGGER, _OHMS, self._idle_volts))
        # Any other level tells whether they are tied, and a lower one is always allowed.
        self.levels_linked = self._trigger_follows(round(self._idle_volts * 0.8, 3))
        if not self.levels_linked:
            self._set(_high(_TRIGGER, setup.trigger_volts))
        self._set_led_level(self._idle_volts)
        self._expected |= {each.name: each for each in _all_off((_LED, _TRIGGER))}

    def _trigger_follows(self, led_volts: float) -> bool:
        self._set(_high(_LED, led_volts))
        follower = _high(_TRIGGER, led_volts)
        return follower.holds(self._read([follower])[follower.name])

    def _set_led_level(self, volts: float) -> None:
        self._set(_high(_LED, volts))
        if self.levels_linked:
            follower = _high(_TRIGGER, volts)
            self._expected[follower.name] = follower

    def _set_limit(self) -> None:
        """Have the generator guard the ceiling against its own knob too, if it knows how."""
        limits = (
            Setting("led.limit_volts", ":VOLT1:LIM:HIGH", self._ceiling, _VOLTS_TOLERANCE),
            Setting("led.low_limit_volts", ":VOLT1:LIM:LOW", -0.1, _VOLTS_TOLERANCE),
            # Never the short :VOLT1:LIM, which in older pulsers sets the high limit itself.
            Setting("led.limited", ":VOLT1:LIM:STAT", True),
        )
        self.limit_active = all(self._try(limit) for limit in limits)

    def _try(self, setting: Setting) -> bool:
        """Makes a setting that not every unit knows. False if this one does not."""
        self._link.write(_command(setting))
        accepted = not self._errors()
        if accepted:
            self._expected[setting.name] = setting
        return accepted

    def _set(self, *settings: Setting) -> None:
        for setting in settings:
            self._expected[setting.name] = setting
            self._link.write(_command(setting))
            # A conflict means another setting was moved to make room; the read-back judges that.
            refusals = [text for code, text in self._errors() if code != _SETTINGS_CONFLICT]
            if refusals:
                problem = f"{setting.name} was refused: {'; '.join(refusals)}"
                raise SettingError(self._link.name, problem, self._advice, _command(setting))

    def _errors(self) -> list[tuple[int, str]]:
        errors = []
        for _ in range(_ERROR_QUEUE_DEPTH):
            code, text = self._link.query(":SYST:ERR?", _parse_error)
            if code == 0:
                break
            errors.append((code, text))
        return errors

    def _read(self, settings: Sequence[Setting]) -> ReadBack:
        query = ";".join(f"{setting.address}?" for setting in settings)
        return self._link.query(query, lambda reply: parse_settings(settings, reply.split(";")))

    def _read_back(self, advice: str) -> ReadBack:
        settings = list(self._expected.values())
        found = self._read(settings)
        volts = max(abs(float(found[f"led.{level}_volts"])) for level in ("high", "low"))
        if volts > self._max_led_volts + 1e-9:
            raise SafetyError(
                self._link.name,
                f"the LED level is {volts:g} V, above the ceiling of {self._max_led_volts:g} V",
                "Find out who or what changed it before measuring again.",
            )
        require(self._link.name, settings, found, advice)
        return found


def _shape(channel: int, setup: PulseSetup, rate_hz: float) -> list[Setting]:
    """In a safe order: a new rate can stretch the width, and the width must exceed the edges."""
    role, time = _ROLES[channel], _TIME_TOLERANCE
    return [
        Setting(f"{role}.shape", f":FUNC{channel}", "PULS"),
        Setting(f"{role}.arming", f":ARM:SOUR{channel}", "IMM"),
        Setting(f"{role}.rate_hz", f":FREQ{channel}", rate_hz, rate_hz * 1e-4),
        Setting(f"{role}.leading_edge_s", f":FUNC{channel}:PULS:TRAN", setup.edge_s, time),
        Setting(f"{role}.trailing_edge_s", f":PULS:TRAN{channel}:TRA", setup.edge_s, time),
        Setting(f"{role}.width_s", f":FUNC{channel}:PULS:WIDT", setup.width_s, time),
        Setting(f"{role}.delay_s", f":PULS:DEL{channel}", 0.0, time),
        Setting(f"{role}.polarity", f":OUTP{channel}:POL", "NORM"),
    ]


def _levels(channel: int, load_ohms: float, high_volts: float) -> list[Setting]:
    """Impedances come first, since changing them moves the levels."""
    role = _ROLES[channel]
    return [
        Setting(f"{role}.source_ohms", f":OUTP{channel}:IMP", _OHMS),
        Setting(f"{role}.load_ohms", f":OUTP{channel}:IMP:EXT", load_ohms, load_ohms * 1e-3),
        _high(channel, high_volts),
        Setting(f"{role}.low_volts", f":VOLT{channel}:LOW", 0.0, _VOLTS_TOLERANCE),
    ]


def _high(channel: int, volts: float) -> Setting:
    return Setting(f"{_ROLES[channel]}.high_volts", f":VOLT{channel}:HIGH", volts, _VOLTS_TOLERANCE)


def _output(channel: int, on: bool) -> Setting:
    return Setting(f"{_ROLES[channel]}.output", f":OUTP{channel}", on)


def _all_off(channels: Sequence[int]) -> list[Setting]:
    return [_output(channel, False) for channel in channels] + [
        Setting(f"{_ROLES[channel]}.complement", f":OUTP{channel}:COMP", False)
        for channel in channels
    ]


def _command(setting: Setting) -> str:
    return f"{setting.address} {show(setting.value)}"


def _parse_identity(reply: str) -> str:
    if "81150A" not in reply.upper():
        raise unexpected(reply, "an 81150A at this address")
    return reply


def _parse_error(reply: str) -> tuple[int, str]:
    match = re.match(r"([+-]?\d{1,6}) *(,|$)", reply)
    if not match:
        raise unexpected(reply, "an entry of the error queue")
    return int(match[1]), reply
