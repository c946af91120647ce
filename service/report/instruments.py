"""The instruments behind some runs, from the settings that were read back with each."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.schemas.runs import Run as WireRun
from pmtbench.service.store.tables import Run, Tube

_INSTRUMENTS = ("generator", "scope", "supply")
_SIMULATED_SERIAL = re.compile(r",SIM\d+,")  # In an identity: maker,model,serial,firmware.
_MOST_LISTED = 3


def has_simulated_runs(
    session: Session, serials: Collection[str], scan_id: int | None = None
) -> bool:
    """Whether any run of these tubes, in this scan or ever, met one of the simulator's devices."""
    identities = (Run.settings[name]["identity"].as_string() for name in _INSTRUMENTS)
    query = select(*identities).join_from(Run, Tube).where(Tube.serial.in_(serials)).distinct()
    if scan_id is not None:
        query = query.where(Run.scan_id == scan_id)
    return any(_SIMULATED_SERIAL.search(x or "") for row in session.execute(query) for x in row)


def settings_by_instrument(runs: Iterable[WireRun]) -> dict[str, dict[str, str]]:
    """Each setting in words: its value or, if it changed from run to run, what it spanned."""
    seen: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for instrument, settings in run.settings.items():
            named = settings if isinstance(settings, dict) else {instrument: settings}
            for key, value in named.items():
                seen[instrument][key].append(value)
    return {
        owner: {key: _span(values) for key, values in settings.items()}
        for owner, settings in seen.items()
    }


def _span(values: Sequence[Any]) -> str:
    distinct = list(dict.fromkeys(map(_written, values)))
    if len(distinct) > _MOST_LISTED and all(isinstance(x, int | float) for x in values):
        return f"{_written(min(values))} to {_written(max(values))}"
    return "; ".join(distinct)


def _written(value: object) -> str:
    if isinstance(value, bool):
        return "true" if value else "false"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
