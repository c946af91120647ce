"""The 81150A pulse generator, as its SCPI commands see it."""

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pmtbench.simulator import scpi
from pmtbench.simulator.generator_channel import Channel
from pmtbench.simulator.instrument import (
    COMMAND_ERROR,
    EXECUTION_ERROR,
    OPERATION_COMPLETE,
    POWER_ON,
    Answer,
    CommandError,
)
from pmtbench.simulator.quirks import Latencies, Quirks

_Parser = Callable[[str], float | bool | str]
_SECONDS = partial(scpi.parse_number, units=scpi.SECONDS)
_VOLTS = partial(scpi.parse_number, units=scpi.VOLTS)
_OHMS = partial(scpi.parse_number, units=scpi.OHMS)


def _one_of(mnemonics: str) -> _Parser:
    return partial(scpi.parse_choice, mnemonics=mnemonics)


# For each header, the attribute of `Channel` that it reaches and how its argument is parsed.
# An attribute is set through the method set_<attribute>, where there is one.
_SETTINGS: dict[str, tuple[str, _Parser]] = {
    "[:SOURce]:FUNCtion#[:SHAPe]": ("shape", _one_of("SINusoid SQUare RAMP PULSe NOISe DC USER")),
    "[:SOURce]:FREQuency#[:CW]": ("frequency", partial(scpi.parse_number, units=scpi.HERTZ)),
    "[:SOURce]:FUNCtion#:PULSe:WIDTh": ("width", _SECONDS),
    "[:SOURce]:FUNCtion#:PULSe:DCYCle": (
        "duty_cycle",
        partial(scpi.parse_number, units=scpi.PERCENT),
    ),
    "[:SOURce]:FUNCtion#:PULSe:TRANsition[:LEADing]": ("leading", _SECONDS),
    "[:SOURce]:FUNCtion#:PULSe:TRANsition:TRAiling": ("trailing", _SECONDS),
    "[:SOURce]:PULSe:TRANsition#[:LEADing]": ("leading", _SECONDS),
    "[:SOURce]:PULSe:TRANsition#:TRAiling": ("trailing", _SECONDS),
    "[:SOURce]:PULSe:DELay#": ("delay", _SECONDS),
    "[:SOURce]:VOLTage#[:LEVel][:IMMediate]:HIGH": ("high", _VOLTS),
    "[:SOURce]:VOLTage#[:LEVel][:IMMediate]:LOW": ("low", _VOLTS),
    "[:SOURce]:VOLTage#[:LEVel][:IMMediate][:AMPLitude]": ("amplitude", _VOLTS),
    "[:SOURce]:VOLTage#[:LEVel][:IMMediate]:OFFSet": ("offset", _VOLTS),
    "[:SOURce]:TRACk:CHANnel#": ("coupled", scpi.parse_switch),
    ":OUTPut#[:STATe]": ("output", scpi.parse_switch),
    ":OUTPut#:COMPlement[:STATe]": ("complement", scpi.parse_switch),
    ":OUTPut#:POLarity": ("polarity", _one_of("NORMal INVerted")),
    ":OUTPut#:IMPedance[:INTernal]": ("source_ohms", _OHMS),
    ":OUTPut#:IMPedance:EXTernal": ("load_ohms", _OHMS),
    ":OUTPut#:LOAD": ("load_ohms", _OHMS),
    ":OUTPut#:ROUTe": ("amplifier", _one_of("HIBandwidth HIVoltage")),
    ":ARM:SOURce#": ("arming", _one_of("IMMediate INTernal2 EXTernal MANual")),
}
_ALIASES: dict[str, tuple[str, _Parser]] = {
    "[:SOURce]:PULSe:PERiod#": ("period", _SECONDS),
    "[:SOURce]:PULSe:WIDTh#": ("width", _SECONDS),
    "[:SOURce]:PULSe:HOLD#": ("hold", _one_of("WIDTh DCYCle")),
    "[:SOURce]:VOLTage#:UNIT": ("unit", _one_of("VPP")),
}
_LIMITS: dict[str, tuple[str, _Parser]] = {
    "[:SOURce]:VOLTage#:LIMit:HIGH": ("high_limit", _VOLTS),
    "[:SOURce]:VOLTage#:LIMit:LOW": ("low_limit", _VOLTS),
    "[:SOURce]:VOLTage#:LIMit": ("limited", scpi.parse_switch),
}
_NEXT_ERROR = scpi.compile_header(r":SYSTem:ERRor[:NEXT]\?")
_QUESTIONABLE = scpi.compile_header(r":STATus:QUEStionable:CONDition\?")
_QUESTIONABLE_TIME = 4  # SCPI's bit for timing; which one the 81150A sets is not known.
_FIRE = scpi.compile_header(":TRIGger[:IMMediate]")
_COPIED_ON_COUPLING = ("shape", "frequency", "width", "leading", "trailing", "hold", "arming")
_LEVELS = ("high", "low", "amplitude", "offset")


@dataclass(frozen=True)
class _Setting:
    header: re.Pattern[str]
    name: str
    parse: _Parser


def _known_settings(quirks: Quirks) -> list[_Setting]:
    table = _SETTINGS | (_ALIASES if quirks.has_aliases else {})
    if quirks.voltage_limits != "absent":
        table |= _LIMITS
    if quirks.voltage_limits == "short_is_high":
        table["[:SOURce]:VOLTage#:LIMit"] = ("high_limit", _VOLTS)
    if quirks.voltage_limits in ("both_spellings", "short_is_high"):
        table["[:SOURce]:VOLTage#:LIMit:STATe"] = ("limited", scpi.parse_switch)
    return [_Setting(scpi.compile_header(header), *entry) for header, entry in table.items()]


class Generator:
    terminator = b"\n"
    error_text = b'-113,"Undefined header"'

    def __init__(self, quirks: Quirks, latencies: Latencies) -> None:
        self.highest_led_voltage = 0.0
        self.fired = 0  # Manual triggers that the scope has yet to see.
        self._quirks = quirks
        self._latencies = latencies
        self._settings = _known_settings(quirks)
        self._errors: list[int] = []
        self._event_status = POWER_ON
        self._reset()

    @property
    def in_phase(self) -> bool:
        led, sync = self.channels.values()
        locked = self._coupled or self._quirks.uncoupled_channels_keep_phase
        return locked and (led.frequency, led.arming) == (sync.frequency, sync.arming)

    @property
    def _has_timing_conflict(self) -> bool:
        """The instrument checks its settings only while an output is on."""
        channels = self.channels.values()
        is_checking = any(channel.output for channel in channels)
        return is_checking and not all(channel.pulse_fits_period for channel in channels)

    def volts(self, number: int, load_ohms: float) -> tuple[float, float]:
        """What a real load sees between pulses and during one."""
        channel = self.channels[number]
        if not channel.output:
            return 0.0, 0.0
        scale = channel.divider(load_ohms) / channel.divider(channel.load_ohms)
        scale *= 1 + self._quirks.amplitude_error
        if channel.shape in ("DC", "NOIS"):
            return channel.offset * scale, channel.offset * scale
        low, high = channel.low * scale, channel.high * scale
        return (low, high) if channel.polarity == "NORM" else (high, low)

    def handle(self, message: str, time: float) -> Answer:
        commands = list(scpi.split_commands(message))
        replies = []
        for header, argument in commands:
            try:
                if (reply := self._execute(header, argument)) is not None:
                    replies.append(reply)
            except CommandError as error:
                self._report(error.code)
        seconds = len(commands) * self._latencies.generator_command
        return Answer(";".join(replies).encode() if replies else None, seconds)

    def power_cycle(self, time: float) -> None:
        self._errors.clear()
        self._event_status = POWER_ON
        if not self._quirks.power_on_restores_state:
            self._reset()

    def turn_knob(self, time: float) -> None:
        """Lower the LED's pulse by 0.2 V."""
        with contextlib.suppress(CommandError):
            self.channels[1].set_high(self.channels[1].high - 0.2)

    def _reset(self) -> None:
        hold = "DCYC" if self._quirks.frequency_keeps_duty_cycle else "WIDT"
        self.channels = {n: Channel(self._quirks, self._report, hold=hold) for n in (1, 2)}
        self._coupled = False

    def _report(self, code: int) -> None:
        # SCPI numbers command errors from -100, and execution errors from -200.
        self._event_status |= COMMAND_ERROR if code > -200 else EXECUTION_ERROR
        if len(self._errors) < self._quirks.error_queue_depth:
            self._errors.append(code)
        else:
            self._errors[-1] = scpi.QUEUE_OVERFLOW

    def _execute(self, header: str, argument: str) -> str | None:
        if not re.fullmatch(r"[*:][\w:]+\??", header):
            raise CommandError(scpi.SYNTAX)
        if _FIRE.fullmatch(header) or header == "*TRG":
            self.fired += self.channels[2].arming == "MAN"
            return None
        if _NEXT_ERROR.fullmatch(header):
            code = self._errors.pop(0) if self._errors else 0
            return f'{code},"{scpi.ERROR_TEXTS[code]}"' if code else self._quirks.no_error_reply
        if _QUESTIONABLE.fullmatch(header):
            return str(_QUESTIONABLE_TIME * self._has_timing_conflict)
        if header.startswith("*"):
            return self._common_command(header)
        setting, number = self._find(header.removesuffix("?"))
        if "," in argument or (argument and header.endswith("?")):
            raise CommandError(scpi.SURPLUS_PARAMETER)
        if header.endswith("?"):
            name, channel = setting.name, self.channels[number]
            return scpi.format_value(self._coupled if name == "coupled" else getattr(channel, name))
        if not argument:
            raise CommandError(scpi.MISSING_PARAMETER)
        self._set(number, setting.name, setting.parse(argument))
        return None

    def _common_command(self, header: str) -> str | None:
        event_status = self._event_status
        if header in ("*ESR?", "*CLS"):
            self._event_status = 0
        if header == "*CLS":
            self._errors.clear()
        elif header == "*RST":
            self._reset()
        elif header == "*OPC":
            self._event_status |= OPERATION_COMPLETE
        replies = dict.fromkeys(("*CLS", "*RST", "*OPC", "*WAI")) | {
            "*IDN?": f"{self._quirks.generator_maker},81150A,SIM0000001,3.0.0.0-4.6",
            "*OPT?": f"00{self._quirks.generator_channels}",
            "*OPC?": "1",
            "*TST?": "0",
            "*ESR?": str(event_status),
            "*STB?": "4" if self._errors else "0",
        }
        if header not in replies:
            raise CommandError(scpi.UNDEFINED_HEADER)
        return replies[header]

    def _find(self, header: str) -> tuple[_Setting, int]:
        for setting in self._settings:
            if match := setting.header.fullmatch(header):
                number = int(match["channel"] or 1)
                if not 1 <= number <= self._quirks.generator_channels:
                    raise CommandError(scpi.BAD_SUFFIX)
                return setting, number
        raise CommandError(scpi.UNDEFINED_HEADER)

    def _set(self, number: int, name: str, value: float | bool | str) -> None:
        if name == "coupled":
            self._couple(number, bool(value))
            return
        if (number, name) == (1, "high") and isinstance(value, float) and math.isfinite(value):
            self.highest_led_voltage = max(self.highest_led_voltage, value)  # Even if refused.
        shared = name in ("frequency", "period", "arming")
        shared |= name in _LEVELS and self._quirks.coupled_levels_follow
        for each in (number, 3 - number) if shared and self._coupled else (number,):
            channel = self.channels[each]
            getattr(channel, f"set_{name}", partial(setattr, channel, name))(value)
        if name in _LEVELS or self.channels[1].output:
            self.highest_led_voltage = max(self.highest_led_voltage, self.channels[1].high)

    def _couple(self, number: int, coupled: bool) -> None:
        if coupled and self._quirks.generator_channels == 1:
            raise CommandError(scpi.CONFLICT)
        if coupled and not self._coupled:
            levels = ("high", "low") if self._quirks.coupling_copies_levels else ()
            for name in _COPIED_ON_COUPLING + levels:
                setattr(self.channels[3 - number], name, getattr(self.channels[number], name))
        self._coupled = coupled
