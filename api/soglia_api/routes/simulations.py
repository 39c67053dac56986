"""Comparing methods on synthetic data."""

from __future__ import annotations

from fastapi import APIRouter

from soglia_api import openapi
from soglia_api.submission.intake import Intake
from soglia_api.views import JobView
from soglia_worker.kinds import SIMULATION

router = APIRouter(prefix="/v1/simulations", tags=["simulations"])

_EXAMPLE = {"methods": ["max_t", "mbht"], "region": "squares", "levels": [2, 4], "repetitions": 50}


@router.post("", **openapi.submission(SIMULATION, _EXAMPLE))
async def submit_simulation(intake: Intake) -> JobView:
    """Plant a known region in noise, many times over, and score each method. It runs as a job."""
    return await intake.submit(SIMULATION)
