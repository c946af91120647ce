"""Drivers from other packages, found by their entry points."""

import inspect
import logging
from collections.abc import Callable, Mapping
from concurrent import futures
from functools import partial
from importlib.metadata import entry_points
from typing import Any

from pmtbench.calib.errors import InputError
from pmtbench.drivers.background import in_background
from pmtbench.drivers.errors import InstrumentError, LinkError

GROUP = "pmtbench.instruments"

# Far above what a call should take, since even a calibration is a matter of seconds. It is also how
# long a driver that hangs can keep tubes powered with nobody told.
_LONGEST_CALL_S = 120

log = logging.getLogger(__name__)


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
    """Stands for a driver, so that each call returns in time or raises an InstrumentError.

    Retries and switching off rely on that, but a maker's library has exceptions of its own and may
    wait for ever. A driver that hangs counts as an absent instrument until its call returns.
    """

    def __init__(self, name: str, kind: str, driver: Any) -> None:
        self.name = name
        self._kind = kind
        self._driver = driver
        self._overdue: futures.Future[Any] | None = None

    @property
    def is_hanging(self) -> bool:
        return self._overdue is not None and not self._overdue.done()

    def close(self) -> None:
        """Never raises: it follows faults and switching off, which must be seen through."""
        try:
            if not self.is_hanging:
                self._guarded("close", self._driver.close)
        except InstrumentError as fault:
            log.warning("%s", fault)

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
        if not self.is_hanging:  # A driver never gets two calls at once.
            outcome = in_background(partial(call, *given, **named))
            if futures.wait([outcome], _LONGEST_CALL_S).done:
                return self._result(attribute, outcome)
            self._overdue = outcome
        problem = f"the {self._kind!r} driver has not returned from a call in {_LONGEST_CALL_S} s"
        advice = "Restart the instrument or pmtbench, and give each call in the driver a timeout."
        raise LinkError(self.name, problem, advice)

    def _result(self, attribute: str, outcome: futures.Future[Any]) -> Any:
        try:
            return outcome.result()
        except InstrumentError:
            raise
        except OSError as error:
            advice = "Check that it is switched on and connected."
            raise LinkError(self.name, f"{attribute} failed: {error}", advice) from error
        except Exception as error:
            advice = f"See the documentation of the {self._kind!r} driver."
            raise InstrumentError(self.name, f"{attribute} failed: {error!r}", advice) from error
