"""Column types that store the same values on SQLite and PostgreSQL."""

import zlib
from datetime import UTC, datetime
from typing import Any, ClassVar

import numpy as np
from sqlalchemy import JSON, DateTime, Dialect, Double, LargeBinary, MetaData, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase

from pmtbench.calib.spectrum import Floats

MAX_ID = 2**31 - 1  # PostgreSQL refuses to compare an INTEGER with more.


class UtcTime(TypeDecorator[datetime]):
    """SQLite drops time zones, so every time is stored in UTC and marked so on reading."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is not None and value.tzinfo is None:
            raise ValueError(f"{value} has no time zone")
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


# What reading a stored value raises if it has been damaged.
UNREADABLE = (zlib.error, ValueError, TypeError, AttributeError)
_STEPS_MARK = b"D"  # Starts what `RisingFloatArray` packs. No zlib stream starts with it.


def unpack_floats(packed: bytes) -> Floats:
    """Reads what either of the two array types below has stored."""
    if packed[:1] != _STEPS_MARK:
        return np.frombuffer(zlib.decompress(packed), dtype="<f8")
    steps = np.frombuffer(zlib.decompress(packed[1:]), dtype="<i8")
    return np.cumsum(steps, dtype=np.int64).view(np.float64)


class FloatArray(TypeDecorator[Floats]):
    """Little-endian 64-bit floats, compressed with zlib."""

    impl = LargeBinary
    cache_ok = True

    def process_bind_param(self, value: Floats | None, dialect: Dialect) -> bytes | None:
        return None if value is None else zlib.compress(value.astype("<f8").tobytes(), level=1)

    def process_result_value(self, value: bytes | None, dialect: Dialect) -> Floats | None:
        return None if value is None else unpack_floats(value)

    def compare_values(self, x: Any, y: Any) -> bool:
        return bool(np.array_equal(x, y))


class RisingFloatArray(FloatArray):
    """Bin edges. The steps between their bit patterns repeat, and so compress well, losslessly."""

    cache_ok = True

    def process_bind_param(self, value: Floats | None, dialect: Dialect) -> bytes | None:
        if value is None:
            return None
        steps = np.diff(value.astype("<f8").view("<i8"), prepend=0)
        return _STEPS_MARK + zlib.compress(steps.astype("<i8").tobytes(), level=1)


class Base(DeclarativeBase):
    """The base of all tables."""

    # SQLite can only alter constraints that have names.
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map: ClassVar = {
        datetime: UtcTime,
        float: Double,
        str: Text,
        dict[str, Any]: JSON(none_as_null=True),
        list[str]: JSON(none_as_null=True),
    }
