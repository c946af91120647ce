"""What is measured of a tube beside its gain.

Each module here that has `QUANTITIES` is a name for a plan's `measure` list. Its quantities get
storage, history, CSV, a metric, an alarm and acceptance limits with no other code.
"""

import pkgutil
from collections.abc import Iterable
from importlib import import_module

from pmtbench.calib.errors import InputError
from pmtbench.service.quantities.quantity import Quantity

_GROUPS: dict[str, tuple[Quantity, ...]] = {
    module.name: group
    for module in pkgutil.iter_modules(__path__)
    if (group := getattr(import_module(f"{__name__}.{module.name}"), "QUANTITIES", ()))
}
QUANTITIES = {quantity.name: quantity for group in _GROUPS.values() for quantity in group}


def quantities_named(names: Iterable[str]) -> list[Quantity]:
    """Those that a `measure` list asks for, by group or one by one."""
    wanted: set[Quantity] = set()
    for name in names:
        if name not in _GROUPS | QUANTITIES:
            raise InputError(f"cannot measure {name!r}; choose from {', '.join(_GROUPS)}")
        wanted.update(_GROUPS.get(name) or [QUANTITIES[name]])
    return [quantity for quantity in QUANTITIES.values() if quantity in wanted]


def check_measure(names: list[str]) -> list[str]:
    quantities_named(names)
    return names
