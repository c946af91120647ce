"""The former home of `store.alarms`."""

from pmtbench.service.store.alarms import (
    OPEN,
    STATE_FILTERS,
    baseline_periods,
    current_baseline,
    current_baselines,
    events_of,
    select_alarms,
    subject_name,
)

__all__ = [
    "OPEN",
    "STATE_FILTERS",
    "baseline_periods",
    "current_baseline",
    "current_baselines",
    "events_of",
    "select_alarms",
    "subject_name",
]
