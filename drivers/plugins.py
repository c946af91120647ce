"""Drivers from other packages, found by their entry points."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import entry_points
from typing import Any

from pmtbench.calib.errors import InputError
from pmtbench.drivers.errors import InstrumentError, LinkError

GROUP = "pmtbench.instruments"


def plugin_kinds() -> list[str]:
    """Imports none of them."""
    return sorted(entry_points(group=GROUP).names)


def load_plugin(name: str, kind: str, options: Mapping[str, object], *roles: type) -> "Plugin":
    """The driver that entry point `kind` makes of `options`. It must play one of `roles`."""
    who = f'bench.{name}.kind = "{kind}"'
    try:
        make = entry_points(group=GROUP)[kind].load()
    except Exception as error:  # Importing another package can raise anything.
        raise InputError(f"{who} cannot be loaded: {error!r}") from None
    try:
        inspect.signature(make).bind(**options)
    except TypeError as error:
        raise InputError(f"bench.{name}.options do not suit {kind!r}: {error}") from None
    try:
        driver = make(**options)
    except Exception as error:
        raise InputError(f"{who} cannot be set up: {error}") from None
    plugin = Plugin(name, kind, driver)
    if not any(plugin.plays(role) for role in roles):
        lacks = (f"{role.__name__} (it lacks {', '.join(plugin.lacks(role))})" for role in roles)
        raise InputError(f"{who} is no {' and no '.join(lacks)}")
    return plugin


class Plugin:
    """Stands for a driver, and turns whatever it raises into an InstrumentError.

    Retries and switching off rely on that, and a maker's library has exceptions of its own.
    """

    def __init__(self, name: str, kind: str, driver: object) -> None:
        self._name = name
        self._kind = kind
        self._driver = driver

    def plays(self, role: type) -> bool:
        return not self.lacks(role)

    def lacks(self, role: type) -> list[str]:
        present = dir(self._driver)  # Not hasattr, which would run its properties.
        return [each for each in dir(role) if not each.startswith("_") and each not in present]

    def __getattr__(self, attribute: str) -> Any:
        if attribute not in dir(self._driver):
            raise AttributeError(attribute)
        member = self._guarded(attribute, getattr, self._driver, attribute)
        if not callable(member):
            return member
        return partial(self._guarded, attribute, member)

    def _guarded(
        self, attribute: str, call: Callable[..., Any], /, *given: object, **named: object
    ) -> Any:
        try:
            return call(*given, **named)
        except InstrumentError:
            raise
        except OSError as error:
            advice = "Check that it is switched on and connected."
            raise LinkError(self._name, f"{attribute} failed: {error}", advice) from error
        except Exception as error:
            advice = f"See the documentation of the {self._kind!r} driver."
            raise InstrumentError(self._name, f"{attribute} failed: {error!r}", advice) from error
