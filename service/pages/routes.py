"""Serves the page shell, its scripts and styles, and plotly.js from the installed wheel."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
