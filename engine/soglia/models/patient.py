"""What a study keeps for a hospital: its DICOM source, and regions for laterality."""

from __future__ import annotations

import numpy as np

from soglia.clinical.laterality import LEFT, RIGHT
from soglia.clinical.privacy import require_one_patient
from soglia.clinical.source import keep_source
from soglia.errors import InputError
from soglia.models.inputs import Inputs
from soglia.study import Study

_SIDES = {"left_region": LEFT, "right_region": RIGHT}


def check_patient(kind: str, inputs: Inputs) -> None:
    """Refuse a second patient, and a region without its counterpart."""
    given = [part for part in _SIDES if inputs.has(part)]
    if len(given) == 1:
        detail = "Laterality compares two regions. Give both 'left_region' and 'right_region'."
        raise InputError("region_missing", detail, given[0])
    for part in given:
        inputs.check_3d(part)
    if kind != "subjects":
        parts = [part for part in (kind, "anatomy", "mask") if inputs.has(part)]
        inputs.notices += require_one_patient([i for part in parts for i in inputs.images(part)])


def add_patient(study: Study, inputs: Inputs) -> None:
    if study.kind == "bold" and (origins := [i.dicom for i in inputs.images("bold") if i.dicom]):
        keep_source(study, origins)
    if inputs.has("left_region"):
        study.arrays["sides"] = _sides(study, inputs)


def _sides(study: Study, inputs: Inputs) -> np.ndarray:
    region = study.region
    masks = [region.field(inputs.marked(part, region.grid)) for part in _SIDES]
    left, right = masks
    if shared := int((left & right).sum()):
        message = (
            f"{shared:,} voxels lie in both 'left_region' and 'right_region': left out of both."
        )
        inputs.warn("regions_overlap", message)
    if region.grid.space != "unknown" and left.any() and right.any():
        left_x, right_x = (region.millimetres(np.flatnonzero(m))[:, 0].mean() for m in masks)
        if left_x > right_x:
            detail = (
                f"'left_region' lies {left_x - right_x:.0f} mm to the right of 'right_region'. "
                "Check whether they are swapped, or the images mirrored."
            )
            raise InputError("regions_swapped", detail, "left_region")
    return np.asarray(LEFT * left + RIGHT * right, np.int8)
