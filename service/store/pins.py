"""The model that each tube is pinned to, under a tag whose own model is "auto"."""

from typing import Any

from sqlalchemy import Select, bindparam, delete, insert, select
from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.calib.result import OK
from pmtbench.service.store.gains import not_void
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Calibration, Gain, ModelPin, Tag
from pmtbench.service.store.tubes import model_for

_ASKED = Calibration.options["model"].as_string()
_DROP_PIN = delete(ModelPin).where(given(ModelPin.tube_id, ModelPin.tag))
_ADD_PIN = insert(ModelPin)
_GOOD = (
    select(Gain.scan_id)
    .join(Calibration)
    .where(given(Gain.tube_id, Gain.tag), Calibration.status == OK, not_void(Gain))
    .order_by(Gain.taken_at)
)
_OF_OTHER_MODELS = _GOOD.where(Calibration.model != bindparam("model"))


def set_pin(
    session: Session, tube_id: int, tag: str, model: str, but_for_scan: int | None = None
) -> None:
    """Good gains of another model are queued to be fitted again. The tube must be locked."""
    pin = {"tube_id": tube_id, "tag": tag, "model": model}
    connection = session.connection()
    connection.execute(_DROP_PIN, pin)
    connection.execute(_ADD_PIN, pin)
    for scan_id in dict.fromkeys(connection.scalars(_OF_OTHER_MODELS, pin).all()):
        if scan_id != but_for_scan:
            enqueue_scan(session, tag, tube_id, scan_id)


def after_losing(session: Session, tube_id: int, chosen: dict[str, str]) -> None:
    """For a tube that has lost a scan, by voiding or moving. `chosen` is `models_chosen_by` it.

    If that scan set the pin, the pin is lifted, and the oldest good scan that is left sets it anew.
    """
    for tag, model in chosen.items():
        pin = delete(ModelPin).filter_by(tube_id=tube_id, tag=tag, model=model)
        was_pinned = session.scalar(pin.returning(ModelPin.model))
        if was_pinned and (oldest := _oldest_good(session, tube_id, tag)) is not None:
            enqueue_scan(session, tag, tube_id, oldest)


def after_gaining(session: Session, tube_id: int, scan_id: int) -> None:
    """For a tube that has been given a scan, or has got one back.

    The scan is fitted again with the tube's model or, if it is the oldest good one, sets the pin.
    """
    chosen = models_chosen_by(session, tube_id, scan_id)
    for tag, model, _ in session.execute(_good_gains(tube_id).where(Gain.scan_id == scan_id)).all():
        pinned = model_for(session, tube_id, tag)
        is_first = _oldest_good(session, tube_id, tag) == scan_id
        if tag in chosen and is_first and _is_open_to_choice(session, tube_id, tag, pinned):
            set_pin(session, tube_id, tag, chosen[tag])
        elif model != pinned:
            enqueue_scan(session, tag, tube_id, scan_id)


def models_chosen_by(session: Session, tube_id: int, scan_id: int) -> dict[str, str]:
    """By tag, where the scan's good gain was fitted with a free choice of model."""
    gains = session.execute(_good_gains(tube_id).where(Gain.scan_id == scan_id))
    return {tag: model for tag, model, asked in gains if asked == AUTO}


def _is_open_to_choice(session: Session, tube_id: int, tag: str, pinned: str) -> bool:
    """A pin that none of the tube's scans chose was configured, or inherited, and stands."""
    choosers = _good_gains(tube_id).where(Gain.tag == tag, Calibration.model == pinned)
    return pinned == AUTO or bool(session.scalar(choosers.where(_ASKED == AUTO).limit(1)))


def _good_gains(tube_id: int) -> "Select[*tuple[Any, ...]]":
    """Under tags that pin: the tag, the model fitted and the model asked for."""
    gains = select(Gain.tag, Calibration.model, _ASKED).join_from(Gain, Calibration)
    gains = gains.join(Tag, Tag.name == Gain.tag).where(Tag.model == AUTO)
    return gains.where(Gain.tube_id == tube_id, Calibration.status == OK)


def _oldest_good(session: Session, tube_id: int, tag: str) -> int | None:
    return session.scalar(_GOOD.limit(1), {"tube_id": tube_id, "tag": tag})
