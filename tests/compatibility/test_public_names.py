"""Every name in promised.txt must go on working. Add to it with `python -m` and this module."""

import dataclasses
import inspect
from pathlib import Path

from pydantic import BaseModel

from pmtbench import calib
from pmtbench.drivers import errors, roles
from pmtbench.service.cli import _build_app
from pmtbench.service.config import Config

PROMISED = Path(__file__).with_name("promised.txt")


def command_names(command, path="pmtbench"):
    yield path
    options = [each for each in command.params if each.param_type_name == "option"]
    yield from (f"{path} {name}" for each in options for name in each.opts + each.secondary_opts)
    yield from (f"{path} argument {place}" for place in range(len(command.params) - len(options)))
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_names(subcommand, f"{path} {name}")


def sections_in(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in getattr(annotation, "__args__", ()):
        yield from sections_in(argument)


def configuration_keys(section=Config, path="bench.toml "):
    for key, field in section.model_fields.items():
        yield path + key
        for inner in sections_in(field.annotation):
            yield from configuration_keys(inner, f"{path}{key}.")


def python_names():
    for name in calib.__all__:
        exported = getattr(calib, name)
        yield f"calib.{name}"
        if dataclasses.is_dataclass(exported):
            yield from (f"calib.{name}.{field.name}" for field in dataclasses.fields(exported))
        if inspect.isfunction(exported) or exported is calib.Spectrum:
            for position, parameter in enumerate(inspect.signature(exported).parameters.values()):
                by_keyword = parameter.kind == parameter.KEYWORD_ONLY
                yield f"calib.{name}({parameter.name}{'=' if by_keyword else f' at {position}'})"


def driver_names():
    """What a driver in another package is written against."""
    for error in ("InstrumentError", "LinkError", "SettingError", "SafetyError", "TripError"):
        yield f"drivers.errors.{getattr(errors, error).__name__}"
    for name in roles.__all__:
        role = getattr(roles, name)
        yield f"drivers.roles.{name}"
        if dataclasses.is_dataclass(role):
            yield from (f"drivers.roles.{name}.{field.name}" for field in dataclasses.fields(role))
        elif getattr(role, "_is_protocol", False):  # As one name: a further method is a break too.
            yield f"drivers.roles.{name}: {', '.join(x for x in dir(role) if x[0] != '_')}"


def public_names():
    commands = _build_app(None)
    return {*command_names(commands), *configuration_keys(), *python_names(), *driver_names()}


def test_nothing_promised_has_gone():
    assert set(PROMISED.read_text().splitlines()) - public_names() == set()


def test_nothing_became_public_by_accident():
    assert public_names() - set(PROMISED.read_text().splitlines()) == set()


if __name__ == "__main__":
    earlier = PROMISED.read_text().splitlines() if PROMISED.exists() else []
    PROMISED.write_text("".join(f"{name}\n" for name in sorted({*earlier, *public_names()})))
