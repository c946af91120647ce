"""Tubes as CSV, one a row."""

from collections.abc import Iterable, Iterator

from pmtbench.service.queries.spreadsheet import csv_text
from pmtbench.service.schemas.tubes import Tube

# Columns by the part of a tube that holds them.
_COLUMNS = {
    None: ("serial", "state", "type", "bench", "tag", "quantity", "open_alarms", "retired_at"),
    "latest_gain": (
        *("taken_at", "scan_id", "hv", "temperature_c", "model", "unit"),
        *("gain", "gain_error", "gain_systematic"),
        *("gain_electrons", "gain_electrons_error", "gain_electrons_systematic"),
        *("weighted_gain", "weighted_gain_error", "peak_charge", "peak_charge_error"),
    ),
    "standing": (
        *("change_percent", "change_error_percent", "tolerance_percent"),
        *("trend_percent_per_year", "trend_error_percent_per_year", "reaches_tolerance_at"),
    ),
}


def tubes_csv(tubes: Iterable[Tube]) -> Iterator[str]:
    return csv_text([name for names in _COLUMNS.values() for name in names], map(_row, tubes))


def _row(tube: Tube) -> Iterator[object]:
    whole = tube.model_dump(mode="json")
    for part, names in _COLUMNS.items():
        values = whole[part] if part else whole
        yield from (values and values[name] for name in names)
