"""Traditional commands that reach the same settings as the automation paths do."""

import re
from dataclasses import dataclass

from pmtbench.simulator import scope_syntax as syntax
from pmtbench.simulator.acquisition import Acquisition
from pmtbench.simulator.instrument import CommandError
from pmtbench.simulator.scope_settings import (
    CHANNELS,
    FUNCTIONS,
    HORIZONTAL,
    TRIGGER,
    TRIGGER_MODE,
    histogram_setup,
)
from pmtbench.simulator.scope_syntax import Command

SWITCH = {"ON": True, "OFF": False}


@dataclass(frozen=True)
class _Alias:
    path: str  # With {} for the channel or function.
    form: str | dict[str, str] | dict[str, bool]  # A number's unit, or keywords and their values.


_ALIASES = {
    "VDIV": _Alias("Acquisition.{}.VerScale", "V"),
    "OFST": _Alias("Acquisition.{}.VerOffset", "V"),
    "CPL": _Alias(
        "Acquisition.{}.Coupling", {"D50": "DC50", "D1M": "DC1M", "A1M": "AC1M", "GND": "Gnd"}
    ),
    "TRA": _Alias("Acquisition.{}.View", SWITCH),
    "TDIV": _Alias(f"{HORIZONTAL}.HorScale", "S"),
    "TRDL": _Alias(f"{HORIZONTAL}.HorOffset", "S"),
    "TRLV": _Alias(TRIGGER + ".{}.Level", "V"),
    "TRSL": _Alias(
        TRIGGER + ".{}.Slope", {"POS": "Positive", "NEG": "Negative", "EITHER": "Either"}
    ),
    "TRMD": _Alias(
        TRIGGER_MODE, {"AUTO": "Auto", "NORM": "Normal", "SINGLE": "Single", "STOP": "Stopped"}
    ),
}
_DEFINITION = {
    "VALUES": _Alias("Values", ""),
    "BINS": _Alias("Bins", ""),
    "HORSCALE": _Alias("HorScale", "S"),
    "CENTER": _Alias("Center", "S"),
    "VERSCALETYPE": _Alias("VerScaleType", {"LINEAR": "Linear", "LINCONSTMAX": "LinConstMax"}),
    "AUTOFINDSCALE": _Alias("AutoFindScale", SWITCH),
}


class LegacySettings:
    def __init__(self, acquisition: Acquisition, with_units: bool) -> None:
        self._acquisition = acquisition
        self._settings = acquisition.settings
        self._with_units = with_units

    def execute(self, command: Command) -> str | None:
        compound = {"DEF": self._define, "SEQ": self._sequence, "TRSE": self._select_trigger}
        if command.header in compound:
            return compound[command.header](command)
        if command.header not in _ALIASES:
            raise CommandError(syntax.UNKNOWN_HEADER)
        alias = _ALIASES[command.header]
        path = alias.path.format(command.path)
        if command.header == "TRA" and command.path in FUNCTIONS:
            path = f"Math.{command.path}.View"
        if path not in self._settings.values:
            raise CommandError(syntax.BAD_PATH)
        if command.is_query:
            return self._read(path, alias)
        self._acquisition.change(path, _parse(command.words(1, 1)[0], alias))
        return None

    def _read(self, path: str, alias: _Alias) -> str:
        if not isinstance(alias.form, str):
            value = self._settings.values[path]
            return next(keyword for keyword in alias.form if alias.form[keyword] == value)
        if not alias.form:
            return str(int(self._settings.number(path)))
        number = syntax.format_number(self._settings.number(path))
        return f"{number} {alias.form}" if self._with_units else number

    def _define(self, command: Command) -> str | None:
        if command.path not in FUNCTIONS:
            raise CommandError(syntax.BAD_PATH)
        function, setup = f"Math.{command.path}", histogram_setup(command.path)
        if command.is_query:
            operator = self._settings.text(f"{function}.Operator1").upper()
            source = self._settings.text(f"{function}.Source1")
            if operator != "HISTOGRAM":
                return f'EQN,"{operator}({source})"'
            options = (
                f"{key},{self._read(f'{setup}.{alias.path}', alias)}"
                for key, alias in _DEFINITION.items()
            )
            return f'EQN,"HIST({source})",{",".join(options)}'
        pairs = command.pairs(["EQN", *_DEFINITION])
        changes: dict[str, float | str] = {}
        if "EQN" in pairs:
            equation = re.fullmatch(r"""['"]HIST\((P[1-8])\)['"]""", pairs.pop("EQN"))
            if not equation:
                raise CommandError(syntax.BAD_STRING)
            changes = {f"{function}.Operator1": "Histogram", f"{function}.Source1": equation[1]}
        for key, word in pairs.items():
            changes[f"{setup}.{_DEFINITION[key].path}"] = _parse(word, _DEFINITION[key])
        for path, value in changes.items():
            self._acquisition.change(path, value)
        return None

    def _sequence(self, command: Command) -> str | None:
        paths = f"{HORIZONTAL}.NumSegments", f"{HORIZONTAL}.MaxSamples"
        if command.is_query:
            sizes = ",".join(str(int(self._settings.number(path))) for path in paths)
            return f"{'ON' if self._settings.segments > 1 else 'OFF'},{sizes}"
        switch, *words = command.words(1, 3)
        mode = "Sequence" if SWITCH[syntax.check_keyword(switch, SWITCH)] else "RealTime"
        for path, size in zip(paths, [syntax.parse_number(word) for word in words], strict=False):
            self._acquisition.change(path, size)
        self._acquisition.change(f"{HORIZONTAL}.SampleMode", mode)
        return None

    def _select_trigger(self, command: Command) -> str | None:
        if command.is_query:
            return f"EDGE,SR,{self._settings.text(f'{TRIGGER}.Source').upper()},HT,OFF"
        kind, key, source, *_ = command.words(3, 5)
        syntax.check_keyword(f"{kind},{key}", ["EDGE,SR"])
        self._acquisition.change(f"{TRIGGER}.Source", syntax.check_keyword(source, CHANNELS))
        return None


def _parse(word: str, alias: _Alias) -> float | str:
    if isinstance(alias.form, str):
        return syntax.parse_number(word)
    return alias.form[syntax.check_keyword(word, alias.form)]
