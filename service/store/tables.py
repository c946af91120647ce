"""The tables from plan to gain history: plan -> scan -> runs -> calibrations -> gains."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ForeignKey, Index, UniqueConstraint, text
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column, relationship

from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.service.store.columns import Base, FloatArray, RisingFloatArray

FIRST_TAG = "original"
FIT = "fit"  # The method of a tag, unless it is PEAK.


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
    method: Mapped[str] = mapped_column(server_default=FIT)
    zero: Mapped[float | None]  # Where charge is zero, for the peak method, in place of a run's.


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
    type: Mapped[str | None]
    temperature_coefficient_percent: Mapped[float | None]  # Of its gain, per kelvin.
    retired_at: Mapped[datetime | None]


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
    __table_args__ = (
        Index(None, "state", "due_at"),
        Index(None, "bench", "due_at"),
        Index(None, "due_at", "id"),
    )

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
    due_at: Mapped[datetime]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    steps_total: Mapped[int] = mapped_column(default=0)
    steps_done: Mapped[int] = mapped_column(default=0)  # Skipped ones included.
    progress: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)  # A scans.Progress.
    conditions: Mapped[dict[str, Any] | None]  # Free text by name, such as the wavelength.
    tube_conditions: Mapped[dict[str, Any] | None]  # The same for single tubes, by serial.


class Step(Base):
    """A finished step. Stored with its runs, so a scan resumes after the last one here."""

    __tablename__ = "steps"

    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)  # From 1.
    skipped_because: Mapped[str | None]
    summary: Mapped[dict[str, Any]]  # What later steps need to know of this one.


class Setup(Base):
    """Settings by instrument that many runs share. Never changed."""

    __tablename__ = "setups"

    id: Mapped[int] = mapped_column(primary_key=True)
    settings: Mapped[dict[str, Any]]


class Run(Base):
    """One histogram. Never changed, though a `Correction` may move it to another tube."""

    __tablename__ = "runs"
    __table_args__ = (
        Index(None, "scan_id", "tube_id"),
        Index(None, "tube_id", "taken_at"),
        UniqueConstraint("tube_id", "digest", "taken_at", "kind", "scan_id"),
        Index(
            "ix_runs_moved",
            *("moved_from_id", "digest"),
            sqlite_where=text("moved_from_id IS NOT NULL"),
            postgresql_where=text("moved_from_id IS NOT NULL"),
        ),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    step: Mapped[int | None]
    kind: Mapped[str]  # led, or pedestal for a blank.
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
    temperature_c: Mapped[float | None]
    zero: Mapped[float | None]  # Where charge is zero, in `unit`, if that was stated.
    # The tube that it was first stored for, so that sending it again does not store it anew.
    moved_from_id: Mapped[int | None]
    setup_id: Mapped[int | None] = mapped_column(ForeignKey("setups.id"))
    own_settings: Mapped[dict[str, Any]] = mapped_column("settings")  # Those not in its setup.
    # Of a waveform readout: the mean pulse, a few examples and the pulse-height spectrum.
    pulse_summary: Mapped[dict[str, Any] | None] = mapped_column(deferred=True)
    edges: Mapped[Floats] = mapped_column(RisingFloatArray, deferred_group="histogram")
    counts: Mapped[Floats] = mapped_column(FloatArray, deferred_group="histogram")

    tube: Mapped[Tube] = relationship()
    setup: Mapped[Setup | None] = relationship(lazy="selectin")

    @hybrid_property
    def settings(self) -> dict[str, Any]:
        shared = self.setup.settings if self.setup else {}
        return {
            name: shared[name] | own if name in shared else own
            for name, own in self.own_settings.items()
        }

    @settings.inplace.setter
    def _set_settings(self, settings: dict[str, Any]) -> None:
        self.own_settings = settings

    @settings.inplace.expression
    @classmethod
    def _settings_in_sql(cls) -> Mapped[dict[str, Any]]:
        """SQL sees only the run's own part, which always has each instrument's identity."""
        return cls.own_settings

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
    lease_until: Mapped[datetime | None]  # No other worker may take it before then.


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
    gain_systematic: Mapped[float | None]
    gain_electrons: Mapped[float | None]
    weighted_gain: Mapped[float | None]
    weighted_gain_error: Mapped[float | None]
    method: Mapped[str | None]  # The result's. PEAK has `peak_charge` and no gain.
    peak_charge: Mapped[float | None]
    peak_charge_error: Mapped[float | None]
    load_ohms: Mapped[float] = mapped_column(server_default="50")
    amplifier_gain: Mapped[float] = mapped_column(server_default="1")
    # Of a scan: the light of its brightest run, and the other three as means over its runs.
    led_voltage: Mapped[float | None]
    mu: Mapped[float | None]
    temperature_c: Mapped[float | None]
    pedestal: Mapped[float | None]
    pedestal_width: Mapped[float | None]
    # Copied from the result, which is too large to open for every row of a history.
    notes: Mapped[list[str] | None]
    left_out: Mapped[list[str] | None]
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
        # With the tag, or SQLite takes the index above and reads the tube's whole history.
        Index(None, "scan_id", "tube_id", "tag"),
    )

    calibration_id: Mapped[int] = mapped_column(ForeignKey("calibrations.id"), primary_key=True)
    tag: Mapped[str] = mapped_column(ForeignKey("tags.name"))
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    taken_at: Mapped[datetime]
    monitored: Mapped[bool]  # False for the points of a voltage scan.

    calibration: Mapped[Calibration] = relationship()


class Void(Base):
    """A tube's part of a scan that does not count. `corrections` says who voided it, and why."""

    __tablename__ = "voids"

    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"), primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"), primary_key=True)


class CorrectionAction(StrEnum):
    VOID = "void"
    UNVOID = "unvoid"
    MOVE = "move"
    RETIRE = "retire"
    UNRETIRE = "unretire"


class Correction(Base):
    """What an operator did to a tube, or to its part of a scan. Only added."""

    __tablename__ = "corrections"

    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[datetime]
    action: Mapped[str]  # A CorrectionAction.
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int | None] = mapped_column(ForeignKey("scans.id"))
    to_tube_id: Mapped[int | None] = mapped_column(ForeignKey("tubes.id"))
    name: Mapped[str]
    reason: Mapped[str]

    tube: Mapped[Tube] = relationship(foreign_keys=tube_id)
    to_tube: Mapped[Tube | None] = relationship(foreign_keys=to_tube_id)


class Trouble(Base):
    """A fault, such as a full disk. /healthz reports it up to `until`, by the database's clock."""

    __tablename__ = "troubles"

    name: Mapped[str] = mapped_column(primary_key=True)
    detail: Mapped[str]
    until: Mapped[datetime]


class WorkerHeartbeat(Base):
    """A worker is alive up to `alive_until`, by the database's clock. A clean stop removes it."""

    __tablename__ = "workers"

    name: Mapped[str] = mapped_column(primary_key=True)
    alive_until: Mapped[datetime]
