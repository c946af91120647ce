"""The tables from gain history to notification: baselines -> excursions -> alarms -> outbox."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey, Index, false, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from pmtbench.service.store.columns import Base
from pmtbench.service.store.tables import Tube


class AlarmKind(StrEnum):
    GAIN_STEP = "gain_step"
    GAIN_DRIFT = "gain_drift"
    BENCH_CHANGE = "bench_change"
    SHAPE_CHANGE = "shape_change"
    GAIN_NOT_COMPARABLE = "gain_not_comparable"
    QUANTITY_CHANGE = "quantity_change"
    PEDESTAL_SHIFT = "pedestal_shift"
    PEDESTAL_NOISE = "pedestal_noise"
    LIGHT_YIELD = "light_yield"
    FITS_FAILING = "fits_failing"
    GAIN_STALE = "gain_stale"
    TUNING_FAILED = "tuning_failed"
    SCAN_FAILED = "scan_failed"
    SCAN_MISSED = "scan_missed"
    INSTRUMENT_UNREACHABLE = "instrument_unreachable"
    SAFETY_STOP = "safety_stop"
    WORKER_DEAD = "worker_dead"
    RECEIVER_FAILING = "receiver_failing"
    REVIEW_FAILED = "review_failed"

    def topic(self, cause: str | None = None) -> str:
        """What shares one alarm: a step and a drift of one tube do, a leak and a trip do not."""
        shared = "gain" if self in (AlarmKind.GAIN_STEP, AlarmKind.GAIN_DRIFT) else self.value
        return f"{shared}:{cause}" if cause else shared


# Those that say that a gain has moved.
GAIN_KINDS = (AlarmKind.GAIN_STEP, AlarmKind.GAIN_DRIFT, AlarmKind.BENCH_CHANGE)


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


class AlarmState(StrEnum):
    ACTIVE = "active"
    ACKNOWLEDGED = "acknowledged"  # And not yet recovered.
    RECOVERED = "recovered"  # And not yet acknowledged.
    SHELVED = "shelved"
    CLOSED = "closed"
    WITHDRAWN = "withdrawn"  # Later data or a new baseline left no ground for it.


class DeliveryState(StrEnum):
    PENDING = "pending"
    SENT = "sent"
    FAILED = "failed"
    CANCELLED = "cancelled"


_OPEN = text("closed_at IS NULL")


class Alarm(Base):
    """Of a tube, of a bench or, with neither, of the whole service. Open until `closed_at`."""

    __tablename__ = "alarms"
    __table_args__ = (
        Index(
            "ix_alarms_open",
            *("subject", "topic"),
            unique=True,
            sqlite_where=_OPEN,
            postgresql_where=_OPEN,
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    subject: Mapped[str] = mapped_column(index=True)  # Tube and bench in one: NULLs never collide.
    topic: Mapped[str]
    tube_id: Mapped[int | None] = mapped_column(ForeignKey("tubes.id"), index=True)
    bench: Mapped[str | None]
    kind: Mapped[str]  # An AlarmKind.
    cause: Mapped[str | None]  # Tells alarms of one kind apart.
    severity: Mapped[str]
    state: Mapped[str] = mapped_column(index=True)  # An AlarmState.
    message: Mapped[str]
    taken_at: Mapped[datetime]  # Of the point that raised it.
    last_seen_at: Mapped[datetime]  # Of the newest point that bore it out.
    began_at: Mapped[datetime | None]  # For a change of gain: its estimated start,
    shift_percent: Mapped[float | None]  # and how far the gain is from its baseline.
    raised_at: Mapped[datetime]
    extents: Mapped[dict[str, Any] | None]  # How far it has gone; see alarms/extents.py.
    # What it was when people were last told of it, or acknowledged or shelved it.
    known_severity: Mapped[str | None]
    known_extents: Mapped[dict[str, Any] | None]
    # Raised by the rules of version 0.1, and not borne out by a measurement since.
    inherited: Mapped[bool] = mapped_column(server_default=false())
    recovered_at: Mapped[datetime | None]
    acknowledged_at: Mapped[datetime | None]
    acknowledged_by: Mapped[str | None]
    comment: Mapped[str | None]
    shelved_until: Mapped[datetime | None]
    closed_at: Mapped[datetime | None]

    tube: Mapped[Tube | None] = relationship()
    history: Mapped[list["AlarmChange"]] = relationship(order_by="AlarmChange.id", viewonly=True)


class AlarmChange(Base):
    """One line of an alarm's history. Only added."""

    __tablename__ = "alarm_changes"

    id: Mapped[int] = mapped_column(primary_key=True)
    alarm_id: Mapped[int] = mapped_column(ForeignKey("alarms.id"), index=True)
    at: Mapped[datetime]
    action: Mapped[str]
    name: Mapped[str | None]  # None: the service itself.
    comment: Mapped[str | None]


class Event(Base):
    """What an operator did to a tube."""

    __tablename__ = "events"

    id: Mapped[int] = mapped_column(primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), index=True)
    at: Mapped[datetime]
    name: Mapped[str]
    reason: Mapped[str]
    new_baseline: Mapped[bool]


class Baseline(Base):
    """What a tube's gains at one high voltage are compared with. Rewritten by every review."""

    __tablename__ = "baselines"

    id: Mapped[int] = mapped_column(primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), index=True)
    hv: Mapped[float | None]
    unit: Mapped[str]
    starts_at: Mapped[datetime]  # Its first point.
    ends_at: Mapped[datetime | None]  # Its last point; None for the tube's current baseline.
    gain: Mapped[float]
    sigma_percent: Mapped[float]  # Of one point: fit error and reproducibility together.
    points: Mapped[int]
    frozen: Mapped[bool]  # False while it is still being learned.
    warning_percent: Mapped[float]
    critical_percent: Mapped[float]
    # The two limits in force, widened for the tube's scatter. None before the first review.
    tolerance_percent: Mapped[float | None]
    critical_tolerance_percent: Mapped[float | None]
    quantity: Mapped[str] = mapped_column(server_default="gain")  # Or peak_charge.
    reason: Mapped[str | None]  # Why it starts.


class Standing(Base):
    """Where a tube's gain stands now. Rewritten by every review; sizes are in percent."""

    __tablename__ = "standings"

    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), primary_key=True)
    quantity: Mapped[str]
    change_percent: Mapped[float | None]
    change_error_percent: Mapped[float | None]
    tolerance_percent: Mapped[float | None]
    trend_percent_per_year: Mapped[float | None]
    trend_error_percent_per_year: Mapped[float | None]
    reaches_tolerance_at: Mapped[datetime | None]
    trend: Mapped[str | None]  # The same in words.
    temperature_slope_percent: Mapped[float | None]
    temperature_slope_error_percent: Mapped[float | None]
    temperature_coefficient_percent: Mapped[float | None]
    stale_at: Mapped[datetime]


class GainChange(Base):
    """One scan's gain against its baseline. Kept up to date by every review."""

    __tablename__ = "gain_changes"

    calibration_id: Mapped[int] = mapped_column(ForeignKey("calibrations.id"), primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), index=True)
    change_percent: Mapped[float]
    change_error_percent: Mapped[float]


class LockedGain(Base):
    """A scan's runs fitted again with the shape of a reference. A cache: it can be emptied."""

    __tablename__ = "locked_gains"

    calibration_id: Mapped[int] = mapped_column(ForeignKey("calibrations.id"), primary_key=True)
    stamp: Mapped[str]  # Of the software and the reference that it was made with.
    gain: Mapped[float | None]  # None if the fit failed.
    gain_error: Mapped[float | None]  # Statistical only.
    shape_load: Mapped[float | None]  # The change of shape, over the least that is an alarm.


class Excursion(Base):
    """A stretch of one tube's history in which something was wrong. Rewritten by every review."""

    __tablename__ = "excursions"

    id: Mapped[int] = mapped_column(primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), index=True)
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"), index=True)  # That raised it.
    subject: Mapped[str] = mapped_column(index=True)  # Whose alarm it is: the tube's or a bench's.
    kind: Mapped[str]
    cause: Mapped[str | None]
    severity: Mapped[str]
    message: Mapped[str]
    taken_at: Mapped[datetime]
    last_seen_at: Mapped[datetime]
    recovered_at: Mapped[datetime | None]
    began_at: Mapped[datetime | None]
    shift_percent: Mapped[float | None]
    extents: Mapped[dict[str, Any] | None]


class Review(Base):
    """What the last review of a tube went by, to tell new data from a new look at old data."""

    __tablename__ = "reviews"

    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), primary_key=True)
    tag: Mapped[str]
    newest_calibration_id: Mapped[int]  # Imports aside; 0 if there is none.
    settings: Mapped[str]  # The version and the limits.
    # Its whole history awaits another look, which new scans need not wait for.
    is_behind: Mapped[bool] = mapped_column(server_default=false())


class PublishedLimits(Base):
    """The `[alarms]` that every process judges by. At most one row."""

    __tablename__ = "published_limits"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    settings: Mapped[str]  # An AlarmsConfig, as JSON.
    by_service: Mapped[bool]  # Then no passing command may replace them.


class ScheduledTube(Base):
    """Since when a schedule has covered the tube. Its gain cannot be overdue before that."""

    __tablename__ = "scheduled_tubes"

    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), primary_key=True)
    since: Mapped[datetime]


class Notification(Base):
    """The outbox. It names no receiver, because the process that fills it may know none."""

    __tablename__ = "notifications"

    id: Mapped[int] = mapped_column(primary_key=True)
    alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    key: Mapped[str | None] = mapped_column(unique=True)  # For what must be queued only once.
    created_at: Mapped[datetime]
    severity: Mapped[str | None]
    title: Mapped[str]
    body: Mapped[str]
    is_recovery: Mapped[bool] = mapped_column(server_default=false())


class Delivery(Base):
    """A notification on its way to one receiver, known here by name and never by URL."""

    __tablename__ = "deliveries"

    notification_id: Mapped[int] = mapped_column(ForeignKey("notifications.id"), primary_key=True)
    receiver: Mapped[str] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(index=True)  # A DeliveryState.
    attempts: Mapped[int]
    due_at: Mapped[datetime]
    lease_until: Mapped[datetime | None]  # By the database's clock.
    sent_at: Mapped[datetime | None]
    error: Mapped[str | None]

    notification: Mapped[Notification] = relationship()
