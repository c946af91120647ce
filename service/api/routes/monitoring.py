"""For supervisors and Prometheus, outside /api/v1."""

import logging

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from pmtbench.service.api.errors import problems
from pmtbench.service.api.metrics import exposition
from pmtbench.service.api.parameters import TOKEN, Service
from pmtbench.service.queries.health import get_health, health_without_database
from pmtbench.service.schemas.status import Health
from pmtbench.service.store.errors import StoreUnavailableError

log = logging.getLogger(__name__)

_PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"

router = APIRouter(tags=["monitoring"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", responses={503: {"model": Health, "description": "Something is down."}})
def health(service: Service, response: Response) -> Health:
    """The state of the database, of each bench's scheduler and of the workers. Needs no token."""
    try:
        with service.database.read() as session:
            found = get_health(session, service.config)
    except StoreUnavailableError as error:
        log.warning("Unhealthy: %s", error)
        found = health_without_database(error)
    response.status_code = 200 if found.status == "ok" else 503
    return found


@router.get(
    "/metrics", response_class=PlainTextResponse, dependencies=[TOKEN], responses=problems(401, 403)
)
def metrics(service: Service) -> Response:
    """Gauges in Prometheus's text format."""
    text = exposition(service.database, service.config, service.clock.now())
    return Response(text, media_type=_PROMETHEUS_TEXT)
