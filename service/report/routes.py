"""The certificates over REST."""

from fastapi import APIRouter

router = APIRouter(tags=["reports"])
