"""The gain history as CSV."""

from collections.abc import Iterable, Iterator

from pmtbench.service.queries.spreadsheet import csv_text
from pmtbench.service.schemas.gains import Gain

# Programs count on the places of the columns, so new ones go after the tube's.
_FIELDS = list(Gain.model_fields)
_TUBE_PLACE = _FIELDS.index("reasons") + 1


def gains_csv(serial: str, gains: Iterable[Gain]) -> Iterator[str]:
    rows = (_with_tube(list(gain.model_dump(mode="json").values()), serial) for gain in gains)
    return csv_text(_with_tube(_FIELDS, "tube"), rows)


def _with_tube(cells: list[str], tube: str) -> list[str]:
    return [*cells[:_TUBE_PLACE], tube, *cells[_TUBE_PLACE:]]
