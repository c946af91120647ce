"""The tables from plan to gain history: plan -> scan -> runs -> calibrations -> gains."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey, Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.service.store.columns import Base, FloatArray

FIRST_TAG = "original"


class ScanState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    DONE = "done"
    ABORTED = "aborted"
    FAILED = "failed"
    MISSED = "missed"


UNFINISHED = (ScanState.QUEUED, ScanState.RUNNING, ScanState.PAUSED)


class Tag(Base):
    """A named way of analysing runs. Each tube's history follows one tag."""

    __tablename__ = "tags"

    name: Mapped[str] = mapped_column(primary_key=True)
    model: Mapped[str] = mapped_column(default="auto")
    cost: Mapped[str] = mapped_column(default="poisson")


class Tube(Base):
    __tablename__ = "tubes"

    id: Mapped[int] = mapped_column(primary_key=True)
    serial: Mapped[str] = mapped_column(unique=True)
    tag: Mapped[str] = mapped_column(ForeignKey("tags.name"), default=FIRST_TAG)
    bench: Mapped[str | None]  # Where it is configured now.
    warning_percent: Mapped[float | None]  # None: the limit of [alarms].
    critical_percent: Mapped[float | None]
    # Set with every change to the gain history, cleared by the review that raises alarms.
    review_due: Mapped[bool] = mapped_column(default=False, index=True)


class ModelPin(Base):
    """Models differ by percents, so a tube keeps the first one that fitted it well."""

    __tablename__ = "model_pins"

    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), primary_key=True)
    tag: Mapped[str] = mapped_column(ForeignKey("tags.name"), primary_key=True)
    model: Mapped[str]


class Bench(Base):
    """`holder` drives the bench until `lease_until`; None after a clean stop."""

    __tablename__ = "benches"

    name: Mapped[str] = mapped_column(primary_key=True)
    holder: Mapped[str | None]
    lock_identity: Mapped[str | None]  # Of the lock files that the holder has.
    lease_until: Mapped[datetime | None]


class Plan(Base):
    """A bench's plans as last configured, so that an API on any machine can queue them."""

    __tablename__ = "plans"

    bench: Mapped[str] = mapped_column(ForeignKey("benches.name"), primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    definition: Mapped[dict[str, Any]]  # A PlanConfig.
    next_due_at: Mapped[datetime | None]


class Scan(Base):
    __tablename__ = "scans"
    __table_args__ = (Index(None, "state", "due_at"), Index(None, "bench", "due_at"))

    id: Mapped[int] = mapped_column(primary_key=True)
    source: Mapped[str]  # schedule, manual, upload or import.
    kind: Mapped[str] = mapped_column(default="gain")  # gain, or voltage if the plan steps it.
    state: Mapped[str]  # A ScanState.
    request: Mapped[str | None]  # pause or abort, for the bench to obey.
    message: Mapped[str | None]  # Why it is paused or ended as it did.
    label: Mapped[str | None] = mapped_column(unique=True)  # Groups uploaded or imported runs.
    bench: Mapped[str | None]
    plan: Mapped[str | None]
    definition: Mapped[dict[str, Any] | None]  # The PlanConfig it runs by.
    due_at: Mapped[datetime] = mapped_column(index=True)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    steps_total: Mapped[int] = mapped_column(default=0)
    steps_done: Mapped[int] = mapped_column(default=0)  # Skipped ones included.
    progress: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)  # A scans.Progress.


class Step(Base):
    """A finished step. Stored with its runs, so a scan resumes after the last one here."""

    __tablename__ = "steps"

    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)  # From 1.
    skipped_because: Mapped[str | None]
    summary: Mapped[dict[str, Any]]  # What later steps need to know of this one.


class Run(Base):
    """One histogram. Never changed."""

    __tablename__ = "runs"
    __table_args__ = (
        Index(None, "scan_id", "tube_id"),
        Index(None, "tube_id", "taken_at"),
        UniqueConstraint("tube_id", "digest", "taken_at", "kind", "scan_id"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    step: Mapped[int | None]
    kind: Mapped[str]  # pedestal or led.
    taken_at: Mapped[datetime] = mapped_column(index=True)
    hv: Mapped[float | None]  # As asked for; the read-back is in `settings`.
    led_voltage: Mapped[float | None]
    load_ohms: Mapped[float]
    amplifier_gain: Mapped[float]
    unit: Mapped[str]  # nVs, or ADC where the scale is unknown.
    events: Mapped[float]
    underflow: Mapped[float]
    overflow: Mapped[float]
    digest: Mapped[str]  # Of the histogram alone.
    settings: Mapped[dict[str, Any]]
    edges: Mapped[Floats] = mapped_column(FloatArray, deferred_group="histogram")
    counts: Mapped[Floats] = mapped_column(FloatArray, deferred_group="histogram")

    tube: Mapped[Tube] = relationship()

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(
            self.edges,
            self.counts,
            unit=self.unit,
            underflow=self.underflow,
            overflow=self.overflow,
        )


class Job(Base):
    """Analysis still to do: of one run or, with no `run_id`, of one tube's part of a scan."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "scan_id", "tube_id"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    tag: Mapped[str] = mapped_column(ForeignKey("tags.name"))
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    run_id: Mapped[int | None] = mapped_column(ForeignKey("runs.id"))
    attempts: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str | None]
    lease_until: Mapped[datetime | None]


class Calibration(Base):
    """One analysis of a run or, with no `run_id`, of a scan at one high voltage. Only added."""

    __tablename__ = "calibrations"
    __table_args__ = (
        UniqueConstraint("run_id", "tag"),
        Index(None, "scan_id", "tube_id"),
        Index(
            "ix_calibrations_of_runs",
            *("tube_id", "tag", "taken_at", "id"),
            sqlite_where=text("run_id IS NOT NULL"),
            postgresql_where=text("run_id IS NOT NULL"),
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    tag: Mapped[str] = mapped_column(ForeignKey("tags.name"))
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    run_id: Mapped[int | None] = mapped_column(ForeignKey("runs.id"))
    taken_at: Mapped[datetime]  # Of the run, or of the scan's first LED run.
    hv: Mapped[float | None]
    status: Mapped[str]
    model: Mapped[str | None]
    unit: Mapped[str]
    gain: Mapped[float | None]
    gain_error: Mapped[float | None]
    gain_electrons: Mapped[float | None]
    mu: Mapped[float | None]
    pedestal: Mapped[float | None]
    pedestal_width: Mapped[float | None]
    created_at: Mapped[datetime]
    software_version: Mapped[str]
    options: Mapped[dict[str, Any]] = mapped_column(deferred_group="details")
    result: Mapped[dict[str, Any]] = mapped_column(deferred_group="details")  # A FitResult.
    occupancy: Mapped[dict[str, Any] | None] = mapped_column(deferred_group="details")


class Gain(Base):
    """The gain history: which calibration stands for a tube, scan and high voltage."""

    __tablename__ = "gains"
    __table_args__ = (
        Index(None, "tube_id", "tag", "taken_at", "calibration_id"),
        Index(None, "scan_id", "tube_id"),
    )

    calibration_id: Mapped[int] = mapped_column(ForeignKey("calibrations.id"), primary_key=True)
    tag: Mapped[str] = mapped_column(ForeignKey("tags.name"))
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    taken_at: Mapped[datetime]
    monitored: Mapped[bool]  # False for the points of a voltage scan.

    calibration: Mapped[Calibration] = relationship()


class Worker(Base):
    """A heartbeat, by the database's clock. Removed on a clean stop."""

    __tablename__ = "workers"

    name: Mapped[str] = mapped_column(primary_key=True)
    alive_until: Mapped[datetime]
