"""What the dashboard asks first: the overview, and what its token allows."""

from fastapi import APIRouter, Request

from pmtbench.service.api.parameters import Service
from pmtbench.service.queries import overview as queries
from pmtbench.service.schemas.overview import Overview
from pmtbench.service.schemas.status import Access

router = APIRouter(tags=["overview"])


@router.get("/overview")
def get_overview(service: Service) -> Overview:
    """Last night's verdict, open alarms, the tubes' gains and trends, and the next scan."""
    with service.database.read() as session:
        return queries.get_overview(session, service.config, service.clock.now())


@router.get("/access")
def get_access(service: Service, request: Request) -> Access:
    """What the token that was sent allows. Answers without one too."""
    return Access(role=request.state.role, tokens_required=service.config.server.has_tokens)
