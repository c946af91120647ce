"""Prometheus's text format."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric

from pmtbench.service.config import Config
from pmtbench.service.queries.metrics import CHARGES, Sample, samples
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError

# Name, then meaning and labels.
_GAUGES = {
    "database_up": ("1 if the database answers.",),
    "healthy": ("1 if /healthz gives 200.",),
    "scheduler_up": ("1 while a scheduler holds the bench.", "bench"),
    "workers": ("Calibration workers alive.",),
    "fits_waiting": ("Analyses in the queue.",),
    "scans": ("Scans that have not ended.", "state"),
    "last_scan_timestamp_seconds": ("When the bench last completed a scan; 0 if never.", "bench"),
    "next_scan_timestamp_seconds": ("When the plan is next due.", "bench", "plan"),
    "alarms": ("Open alarms.", "severity", "state"),
    "notifications": ("Deliveries not yet made, or given up.", "state"),
    "tubes": ("Tubes.", "state"),
    **{name: (meaning, "tube", "unit") for name, meaning in CHARGES.items()},
    "gain_electrons": ("The tube's latest good gain, in electrons.", "tube"),
    "gain_change_ratio": ("That gain over the baseline, minus one.", "tube"),
    "gain_timestamp_seconds": ("When that gain was measured.", "tube"),
    "quantity": ("The latest good value of a quantity beside the gain.", "tube", "quantity"),
    "quantity_timestamp_seconds": ("When that value was measured.", "tube", "quantity"),
}


@dataclass(frozen=True)
class _Snapshot:
    samples: Iterable[Sample]

    def collect(self) -> Iterable[Metric]:
        gauges = {
            name: GaugeMetricFamily(f"pmtbench_{name}", meaning, labels=labels)
            for name, (meaning, *labels) in _GAUGES.items()
        }
        for name, labels, value in self.samples:
            if value is not None:
                gauges[name].add_metric(labels, value)
        return gauges.values()


def exposition(database: Database, config: Config, now: datetime) -> bytes:
    """An outage is a value here, not an error, so that a rule can name it."""
    try:
        with database.read() as session:
            found = list(samples(session, config, now))
    except StoreUnavailableError:
        found = [("database_up", (), 0), ("healthy", (), 0)]
    return generate_latest(_Snapshot(found))
