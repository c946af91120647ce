"""Assembles the application."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from pmtbench.service import pages
from pmtbench.service.api.access import AccessControl
from pmtbench.service.api.body_limit import BodyLimit
from pmtbench.service.api.errors import handle_errors, problems
from pmtbench.service.api.parameters import TOKEN, Parts, TellBench, no_bench
from pmtbench.service.api.routes import (
    acceptance,
    alarms,
    corrections,
    gains,
    measurements,
    monitoring,
    overview,
    reports,
    runs,
    scans,
    tubes,
)
from pmtbench.service.api.unknown_parameters import UnknownParameters
from pmtbench.service.clock import Clock, SystemClock
from pmtbench.service.config import Config
from pmtbench.service.store.database import Database

_DESCRIPTION = """Gain calibration of photomultiplier tubes.

Lists are `{"items": [...], "next": cursor or null}`. Times are RFC 3339 in UTC. Charges are
positive, and in nVs unless `unit` says otherwise. What is not known is null.
"""
_RESOURCES = (
    *(overview, tubes, gains, measurements, acceptance),
    *(scans, corrections, runs, alarms, reports),
)


def create_app(
    database: Database, config: Config, clock: Clock | None = None, tell_bench: TellBench = no_bench
) -> FastAPI:
    app = FastAPIOffline(
        title="pmtbench",
        version=version("pmtbench"),
        description=_DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},  # Its default is a site on the internet.
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.parts = Parts(database, config, clock or SystemClock(), tell_bench)
    handle_errors(app)
    app.add_middleware(UnknownParameters)
    app.add_middleware(BodyLimit)
    app.add_middleware(AccessControl, server=config.server)
    for resource in _RESOURCES:
        app.include_router(
            resource.router,
            prefix="/api/v1",
            dependencies=[TOKEN],
            responses=problems(401, 403, 503),
        )
    app.include_router(monitoring.router)
    app.include_router(pages.router)
    return app
