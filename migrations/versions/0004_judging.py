"""Causes and extents of alarms, where each tube stands, and the limits that all judge by."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    _create_tables()
    _add_columns()
    op.execute("UPDATE alarms SET inherited = TRUE")
    # Until a service publishes its own, the limits are those that most tubes were judged by.
    op.execute(
        "INSERT INTO published_limits (id, settings, by_service) SELECT 1, settings, FALSE "
        "FROM reviews GROUP BY settings ORDER BY count(*) DESC LIMIT 1"
    )


def _refers(table: str, column: str, to: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{to}.id"], name=op.f(f"fk_{table}_{column}"))


def _create_tables() -> None:
    op.create_table(
        "standings",
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("quantity", sa.Text(), nullable=False),
        sa.Column("change_percent", sa.Double()),
        sa.Column("change_error_percent", sa.Double()),
        sa.Column("tolerance_percent", sa.Double()),
        sa.Column("trend_percent_per_year", sa.Double()),
        sa.Column("trend_error_percent_per_year", sa.Double()),
        sa.Column("reaches_tolerance_at", sa.DateTime(timezone=True)),
        sa.Column("trend", sa.Text()),
        sa.Column("temperature_slope_percent", sa.Double()),
        sa.Column("temperature_slope_error_percent", sa.Double()),
        sa.Column("temperature_coefficient_percent", sa.Double()),
        sa.Column("stale_at", sa.DateTime(timezone=True), nullable=False),
        _refers("standings", "tube_id", "tubes"),
        sa.PrimaryKeyConstraint("tube_id", name=op.f("pk_standings")),
    )
    op.create_table(
        "gain_changes",
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("tube_id", sa.Integer(), nullable=False),
        sa.Column("change_percent", sa.Double(), nullable=False),
        sa.Column("change_error_percent", sa.Double(), nullable=False),
        _refers("gain_changes", "calibration_id", "calibrations"),
        _refers("gain_changes", "tube_id", "tubes"),
        sa.PrimaryKeyConstraint("calibration_id", name=op.f("pk_gain_changes")),
    )
    op.create_index(op.f("ix_gain_changes_tube_id"), "gain_changes", ["tube_id"])
    op.create_table(
        "locked_gains",
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("stamp", sa.Text(), nullable=False),
        sa.Column("gain", sa.Double()),
        sa.Column("gain_error", sa.Double()),
        sa.Column("shape_load", sa.Double()),
        _refers("locked_gains", "calibration_id", "calibrations"),
        sa.PrimaryKeyConstraint("calibration_id", name=op.f("pk_locked_gains")),
    )
    op.create_table(
        "published_limits",
        sa.Column("id", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("settings", sa.Text(), nullable=False),
        sa.Column("by_service", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_published_limits")),
    )


def _add_columns() -> None:
    for table in ("alarms", "excursions"):
        op.add_column(table, sa.Column("cause", sa.Text()))
        op.add_column(table, sa.Column("extents", sa.JSON(none_as_null=True)))
    op.add_column("alarms", sa.Column("known_extents", sa.JSON(none_as_null=True)))
    flags = {"alarms": "inherited", "reviews": "is_behind", "notifications": "is_recovery"}
    for table, flag in flags.items():
        column: sa.Column[bool] = sa.Column(
            flag, sa.Boolean(), nullable=False, server_default=sa.false()
        )
        op.add_column(table, column)
    op.add_column("baselines", sa.Column("tolerance_percent", sa.Double()))
    op.add_column("baselines", sa.Column("critical_tolerance_percent", sa.Double()))
    quantity = sa.Column("quantity", sa.Text(), nullable=False, server_default="gain")
    op.add_column("baselines", quantity)
    op.add_column("baselines", sa.Column("reason", sa.Text()))
