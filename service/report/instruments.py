"""The instruments behind some runs, from the settings that were read back with each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from pmtbench.service.schemas.runs import Run

_MOST_LISTED = 3  # More values would not fit their column, and are given as a range.


def settings_by_instrument(runs: Iterable[Run]) -> dict[str, dict[str, str]]:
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
