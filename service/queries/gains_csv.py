"""The gain history as CSV."""

from collections.abc import Iterable, Iterator

from pmtbench.service.queries.spreadsheet import csv_text
from pmtbench.service.schemas.gains import Gain


def gains_csv(serial: str, gains: Iterable[Gain]) -> Iterator[str]:
    rows = ([*gain.model_dump(mode="json").values(), serial] for gain in gains)
    return csv_text([*Gain.model_fields, "tube"], rows)
