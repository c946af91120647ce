"""Tubes, benches, scans, runs, calibrations and the gain history."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "benches",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("holder", sa.Text(), nullable=True),
        sa.Column("lock_identity", sa.Text(), nullable=True),
        sa.Column("lease_until", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_benches")),
    )
    op.create_table(
        "scans",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("request", sa.Text(), nullable=True),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("label", sa.Text(), nullable=True),
        sa.Column("bench", sa.Text(), nullable=True),
        sa.Column("plan", sa.Text(), nullable=True),
        sa.Column("definition", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("steps_total", sa.Integer(), nullable=False),
        sa.Column("steps_done", sa.Integer(), nullable=False),
        sa.Column("progress", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_scans")),
        sa.UniqueConstraint("label", name=op.f("uq_scans_label")),
    )
    op.create_index(op.f("ix_scans_bench_due_at"), "scans", ["bench", "due_at"], unique=False)
    op.create_index(op.f("ix_scans_due_at"), "scans", ["due_at"], unique=False)
    op.create_index(op.f("ix_scans_state_due_at"), "scans", ["state", "due_at"], unique=False)
    op.create_table(
        "tags",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("cost", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_tags")),
    )
    op.create_table(
        "workers",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("alive_until", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_workers")),
    )
    op.create_table(
        "plans",
        sa.Column("bench", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("definition", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("next_due_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["bench"], ["benches.name"], name=op.f("fk_plans_bench")),
        sa.PrimaryKeyConstraint("bench", "name", name=op.f("pk_plans")),
    )
    op.create_table(
        "steps",
        sa.Column("scan_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("skipped_because", sa.Text(), nullable=True),
        sa.Column("summary", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_steps_scan_id")),
        sa.PrimaryKeyConstraint("scan_id", "number", name=op.f("pk_steps")),
    )
    op.create_table(
        "tubes",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("serial", sa.Text(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("bench", sa.Text(), nullable=True),
        sa.Column("warning_percent", sa.Double(), nullable=True),
        sa.Column("critical_percent", sa.Double(), nullable=True),
        sa.Column("review_due", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["tag"], ["tags.name"], name=op.f("fk_tubes_tag")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tubes")),
        sa.UniqueConstraint("serial", name=op.f("uq_tubes_serial")),
    )
    op.create_index(op.f("ix_tubes_review_due"), "tubes", ["review_due"], unique=False)
    op.create_table(
        "model_pins",
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["tag"], ["tags.name"], name=op.f("fk_model_pins_tag")),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_model_pins_tube_id")),
        sa.PrimaryKeyConstraint("tube_id", "tag", name=op.f("pk_model_pins")),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("scan_id", sa.Integer(), nullable=False),
        sa.Column("step", sa.Integer(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("hv", sa.Double(), nullable=True),
        sa.Column("led_voltage", sa.Double(), nullable=True),
        sa.Column("load_ohms", sa.Double(), nullable=False),
        sa.Column("amplifier_gain", sa.Double(), nullable=False),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("events", sa.Double(), nullable=False),
        sa.Column("underflow", sa.Double(), nullable=False),
        sa.Column("overflow", sa.Double(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("edges", sa.LargeBinary(), nullable=False),
        sa.Column("counts", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_runs_scan_id")),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_runs_tube_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
        sa.UniqueConstraint(
            "tube_id",
            "digest",
            "taken_at",
            "kind",
            "scan_id",
            name=op.f("uq_runs_tube_id_digest_taken_at_kind_scan_id"),
        ),
    )
    op.create_index(op.f("ix_runs_scan_id_tube_id"), "runs", ["scan_id", "tube_id"], unique=False)
    op.create_index(op.f("ix_runs_taken_at"), "runs", ["taken_at"], unique=False)
    op.create_index(op.f("ix_runs_tube_id_taken_at"), "runs", ["tube_id", "taken_at"], unique=False)
    op.create_table(
        "calibrations",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("scan_id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=True),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("hv", sa.Double(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=True),
        sa.Column("unit", sa.Text(), nullable=False),
        sa.Column("gain", sa.Double(), nullable=True),
        sa.Column("gain_error", sa.Double(), nullable=True),
        sa.Column("gain_electrons", sa.Double(), nullable=True),
        sa.Column("mu", sa.Double(), nullable=True),
        sa.Column("pedestal", sa.Double(), nullable=True),
        sa.Column("pedestal_width", sa.Double(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("result", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("occupancy", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_calibrations_run_id")),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_calibrations_scan_id")),
        sa.ForeignKeyConstraint(["tag"], ["tags.name"], name=op.f("fk_calibrations_tag")),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_calibrations_tube_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_calibrations")),
        sa.UniqueConstraint("run_id", "tag", name=op.f("uq_calibrations_run_id_tag")),
    )
    op.create_index(
        "ix_calibrations_of_runs",
        "calibrations",
        ["tube_id", "tag", "taken_at", "id"],
        unique=False,
        sqlite_where=sa.text("run_id IS NOT NULL"),
        postgresql_where=sa.text("run_id IS NOT NULL"),
    )
    op.create_index(
        op.f("ix_calibrations_scan_id_tube_id"),
        "calibrations",
        ["scan_id", "tube_id"],
        unique=False,
    )
    op.create_table(
        "jobs",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("scan_id", sa.Integer(), nullable=False),
        sa.Column("run_id", sa.Integer(), nullable=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("worker", sa.Text(), nullable=True),
        sa.Column("lease_until", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["run_id"], ["runs.id"], name=op.f("fk_jobs_run_id")),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_jobs_scan_id")),
        sa.ForeignKeyConstraint(["tag"], ["tags.name"], name=op.f("fk_jobs_tag")),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_jobs_tube_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_jobs")),
    )
    op.create_index(op.f("ix_jobs_scan_id_tube_id"), "jobs", ["scan_id", "tube_id"], unique=False)
    op.create_table(
        "gains",
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("scan_id", sa.Integer(), nullable=False),
        sa.Column("taken_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("monitored", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["calibration_id"], ["calibrations.id"], name=op.f("fk_gains_calibration_id")
        ),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_gains_scan_id")),
        sa.ForeignKeyConstraint(["tag"], ["tags.name"], name=op.f("fk_gains_tag")),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_gains_tube_id")),
        sa.PrimaryKeyConstraint("calibration_id", name=op.f("pk_gains")),
    )
    op.create_index(op.f("ix_gains_scan_id_tube_id"), "gains", ["scan_id", "tube_id"], unique=False)
    op.create_index(
        op.f("ix_gains_tube_id_tag_taken_at_calibration_id"),
        "gains",
        ["tube_id", "tag", "taken_at", "calibration_id"],
        unique=False,
    )
    op.execute("INSERT INTO tags (name, model, cost) VALUES ('original', 'auto', 'poisson')")
