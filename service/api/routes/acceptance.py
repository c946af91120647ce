"""Whether tubes meet the limits for their type."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from pmtbench.service.api.downloads import GIVES_CSV, csv_response
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import PageWanted, SerialInPath, Service
from pmtbench.service.queries import acceptance as queries
from pmtbench.service.schemas.acceptance import Acceptance
from pmtbench.service.schemas.base import Page

router = APIRouter(tags=["acceptance"])


@router.get("/acceptance", response_model=Page[Acceptance], responses=GIVES_CSV)
def list_acceptance(
    service: Service,
    paging: PageWanted,
    type: Annotated[str | None, Query(description="Only tubes of this type.")] = None,
    format: Annotated[
        Literal["json", "csv"], Query(description="CSV holds all tubes, whatever the limit.")
    ] = "json",
) -> Page[Acceptance] | Response:
    """The whole batch by serial: every tube whose type has limits in bench.toml.

    A page may hold fewer than `limit` though more follow.
    """
    if format == "csv":
        tubes = list(queries.all_acceptance(service.database, service.config, type))
        return csv_response("acceptance.csv", queries.acceptance_csv(service.config, tubes))
    with service.database.read() as session:
        return queries.list_acceptance(session, service.config, paging, type)


@router.get("/tubes/{serial}/acceptance", responses=problems(404))
def get_acceptance(service: Service, serial: SerialInPath) -> Acceptance:
    """Whether the tube meets the limits for its type, and each check."""
    with service.database.read() as session:
        return queries.tube_acceptance(session, service.config, serial)
