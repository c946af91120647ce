"""Systematic errors and peaks, temperatures and conditions, shared settings, and corrections."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _create_tables()
    _add_columns()
    _copy_from_runs()
    op.drop_index("ix_gains_scan_id_tube_id", "gains")
    op.create_index("ix_gains_scan_id_tube_id_tag", "gains", ["scan_id", "tube_id", "tag"])
    op.drop_index("ix_scans_due_at", "scans")
    op.create_index("ix_scans_due_at_id", "scans", ["due_at", "id"])


def _create_tables() -> None:
    op.create_table(
        "setups",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("settings", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_setups")),
    )
    op.create_table(
        "voids",
        sa.Column("scan_id", sa.Integer(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_voids_scan_id")),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_voids_tube_id")),
        sa.PrimaryKeyConstraint("scan_id", "tube_id", name=op.f("pk_voids")),
    )
    op.create_table(
        "corrections",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("scan_id", sa.Integer(), nullable=True),
        sa.Column("to_tube_id", sa.Integer(), nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["tube_id"], ["tubes.id"], name=op.f("fk_corrections_tube_id")),
        sa.ForeignKeyConstraint(["scan_id"], ["scans.id"], name=op.f("fk_corrections_scan_id")),
        sa.ForeignKeyConstraint(
            ["to_tube_id"], ["tubes.id"], name=op.f("fk_corrections_to_tube_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_corrections")),
    )
    op.create_table(
        "troubles",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("until", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_troubles")),
    )


def _add_columns() -> None:
    op.add_column("tags", sa.Column("method", sa.Text(), nullable=False, server_default="fit"))
    op.add_column("tags", sa.Column("zero", sa.Double()))
    op.add_column("tubes", sa.Column("type", sa.Text()))
    op.add_column("tubes", sa.Column("temperature_coefficient_percent", sa.Double()))
    op.add_column("tubes", sa.Column("retired_at", sa.DateTime(timezone=True)))
    op.add_column("scans", sa.Column("conditions", sa.JSON(none_as_null=True)))
    op.add_column("scans", sa.Column("tube_conditions", sa.JSON(none_as_null=True)))
    op.add_column("runs", sa.Column("temperature_c", sa.Double()))
    op.add_column("runs", sa.Column("zero", sa.Double()))
    op.add_column("runs", sa.Column("pulse_summary", sa.JSON(none_as_null=True)))
    # Plain SQL, since Alembic would copy the whole table on SQLite to add a foreign key.
    op.execute(
        "ALTER TABLE runs ADD COLUMN setup_id INTEGER "
        "CONSTRAINT fk_runs_setup_id REFERENCES setups (id)"
    )
    op.add_column("runs", sa.Column("moved_from_id", sa.Integer()))
    moved = sa.text("moved_from_id IS NOT NULL")
    op.create_index(
        "ix_runs_moved",
        "runs",
        ["moved_from_id", "digest"],
        sqlite_where=moved,
        postgresql_where=moved,
    )
    op.add_column("calibrations", sa.Column("method", sa.Text()))
    for name in (
        "gain_systematic",
        "weighted_gain",
        "weighted_gain_error",
        "peak_charge",
        "peak_charge_error",
        "led_voltage",
        "temperature_c",
    ):
        op.add_column("calibrations", sa.Column(name, sa.Double()))
    for name in ("notes", "left_out"):
        op.add_column("calibrations", sa.Column(name, sa.JSON(none_as_null=True)))
    for name, usual in (("load_ohms", "50"), ("amplifier_gain", "1")):
        op.add_column(
            "calibrations", sa.Column(name, sa.Double(), nullable=False, server_default=usual)
        )


def _copy_from_runs() -> None:
    op.execute(
        "UPDATE calibrations "
        "SET led_voltage = (SELECT led_voltage FROM runs WHERE runs.id = calibrations.run_id) "
        "WHERE run_id IS NOT NULL"
    )
    # A calibration is dated by its first run.
    op.execute(
        "UPDATE calibrations SET load_ohms = runs.load_ohms, amplifier_gain = runs.amplifier_gain "
        "FROM runs WHERE (runs.load_ohms <> 50 OR runs.amplifier_gain <> 1) AND runs.kind = 'led' "
        "AND runs.scan_id = calibrations.scan_id AND runs.tube_id = calibrations.tube_id "
        "AND runs.taken_at = calibrations.taken_at "
        "AND runs.id = COALESCE(calibrations.run_id, runs.id)"
    )
