"""The engine's JSON, described for OpenAPI. The engine adds fields freely, so all are open."""

from __future__ import annotations

from typing import cast

from pydantic import BaseModel, ConfigDict, Field, create_model

from soglia.arrays import Json
from soglia.scoring.measures import MEASURES


class Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class Input(Open):
    kind: str = Field(examples=["map"])
    voxels: int = Field(description="How many were tested.", examples=[211596])


class Null(Open):
    source: str = Field(examples=["simulated"])
    exact: bool = Field(description="False where the p-values rest on a model of the noise.")
    exhaustive: bool = Field(description="Every distinct relabelling was used.")
    fields: int = Field(examples=[5000])


class Cluster(Open):
    id: int = Field(description="Its value in clusters.nii.gz.", examples=[1])
    sign: int = Field(examples=[1])
    voxels: int = Field(examples=[1327])
    volume_mm3: float = Field(examples=[10616])
    p: float | None = Field(None, examples=[0.0002])
    peak_z: float = Field(examples=[10.8])
    peak_mm: list[float] = Field(examples=[[48, -14, 56]])
    subpeaks: list[Json]


class Threshold(Open):
    threshold: float | None = Field(
        None, description="Null where this scale can detect nothing.", examples=[4.62]
    )


class CalibrationUsed(Open):
    key: str = Field(description="For GET /v1/calibrations/{key}.")
    cached: bool = Field(description="True if this job did not compute it.")


class Score(Open):
    value: float | None = Field(description="Null where it is undefined.", examples=[0.82])
    low: float | None = Field(description="Of its 95% interval; null for one image.")
    high: float | None


Scores = create_model(
    "Scores",
    __base__=Open,
    __doc__="Against a known active region.",
    roc=(Json | None, Field(description="Lists `fpr`, `tpr`, `low` and `high`.")),
    **cast(Json, {name: (Score, Field(description=title)) for name, title in MEASURES.items()}),
)


class MethodResult(Open):
    controls: str = Field(description="fwer, fdr, fpr or none.", examples=["fwer"])
    detected_voxels: int | None = Field(None, description="Only in an analysis.")
    thresholds: list[Threshold]
    calibration: CalibrationUsed | None
    clusters: list[Cluster] = Field([], description="Largest first.")
    scores: Scores | None = Field(None, description="In an analysis with a `truth` part.")
    levels: list[Scores] = Field([], description="In a simulation: each `level`'s scores.")


class Notice(Open):
    code: str
    message: str


class Summary(Open):
    """What was done and what was found."""

    input: Input
    null: Null
    methods: dict[str, MethodResult] = Field(description="By label.")
    warnings: list[Notice]
    provenance: Json = Field(description="The resolved spec, the inputs' hashes and versions.")


class ThresholdTable(Open):
    key: str
    alpha: float = Field(examples=[0.05])
    thresholds: list[Threshold] = Field(description="One for each scale.")
