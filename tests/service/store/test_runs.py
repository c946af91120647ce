import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import select

from pmtbench.service.store.columns import RisingFloatArray, unpack_floats
from pmtbench.service.store.tables import Run, Setup
from tests.service.store.test_jobs import upload
from tests.service.store.test_schema import count

SCOPE = {"identity": "a scope"} | {f"setting {number}": 1 for number in range(20)}


def test_settings_are_stored_once_and_read_back_exactly(database):
    stored = [
        {"scope": SCOPE, "file": "a"},
        {"scope": SCOPE | {"setting 3": True, "setting 4": None, "setting 5": 1.0}},
        {"scope": SCOPE | {"identity": "another"}, "file": "b"},
        {"file": "c"},
        {"scope": SCOPE, "supply": {}},
        {"scope": {"identity": "a third"}},
    ]
    for day, settings in enumerate(stored):
        upload(database, day, settings=settings)
    with database.read() as session:
        runs = session.scalars(select(Run).order_by(Run.id)).all()
        identities = session.scalars(select(Run.settings["scope"]["identity"].as_string())).all()
    assert json.dumps([run.settings for run in runs]) == json.dumps(stored)
    assert (count(database, Setup), len(runs[1].own_settings["scope"])) == (3, 4)
    assert identities.count("a scope") == 3


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_edges_keep_every_bit(values):
    edges = np.array(values)
    packed = RisingFloatArray().process_bind_param(edges, None)
    assert unpack_floats(packed).tobytes() == edges.tobytes()
