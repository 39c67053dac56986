"""The summary: one JSON object that says what was done and what was found."""

from __future__ import annotations

import platform
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata

import numpy as np

from soglia.arrays import Ints, Json
from soglia.errors import Notice
from soglia.methods.base import ALGORITHM_VERSION, Controls, Detection
from soglia.results.hospital import hospital_sections
from soglia.scoring.measures import summarised
from soglia.scoring.truth import Truth
from soglia.spec import Spec
from soglia.study import Study
from soglia.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Finding:
    """One label's result: a method's detection and its cluster table."""

    name: str
    title: str
    controls: Controls
    parameters: Json
    detection: Detection
    clusters: list[Json]
    cluster_ids: Ints


def summarise(
    study: Study, spec: Spec, findings: Mapping[str, Finding], cached: Collection[str]
) -> Json:
    notices = [notice for finding in findings.values() for notice in finding.detection.notices]
    methods = {label: _method(finding, cached) for label, finding in findings.items()}
    detections = {label: finding.detection for label, finding in findings.items()}
    summary = frame(study, spec, methods, notices) | hospital_sections(study, spec.tail, detections)
    if "truth" in study.maps:
        truth = Truth(study.region.lattice, study.maps["truth"] > 0, spec)
        summary["truth"] = {"voxels": int(truth.active.sum())}
        for label, detection in detections.items():
            methods[label]["scores"] = summarised(truth.score(detection, study.z)[np.newaxis])
    if all(detection.maxima is None for detection in detections.values()):
        # No method ranked `permutations` fields; any that used fields chose its own number.
        summary["null"]["fields"] = max(method.get("fields", 0) for method in methods.values())
    if "dicom" in summary:
        converters = {name: metadata.version(name) for name in ("dcm2niix", "pydicom", "highdicom")}
        summary["provenance"]["versions"] |= converters
    return summary


def frame(study: Study, spec: Spec, methods: Json, notices: Iterable[Notice] = ()) -> Json:
    """All of a summary that is not the methods' own."""
    return {
        "format_version": FORMAT_VERSION,
        "input": _input(study),
        "null": _null(study, spec),
        **study.sections,
        "methods": methods,
        "warnings": [asdict(notice) for notice in dict.fromkeys([*study.notices, *notices])],
        "provenance": {
            "spec": {**spec.resolved(study.kind), **study.resolved},
            "inputs": study.files,
            "versions": dict(_versions()),
        },
    }


def _input(study: Study) -> Json:
    grid = study.region.grid
    return {
        "kind": study.kind,
        **study.input,
        "voxels": study.region.lattice.size,
        "dimensions": int(study.region.lattice.extended.sum()),
        "shape": list(grid.shape),
        "voxel_mm": [round(float(edge), 4) for edge in grid.voxel_mm],
        "space": grid.space,
    }


def _null(study: Study, spec: Spec) -> Json:
    null = study.null
    if null is None or not spec.calibrated:
        scheme = "No null fields were needed."
        return {
            "source": "none",
            "scheme": scheme,
            "exact": False,
            "exhaustive": False,
            "fields": 0,
        }
    return {
        **null.describe(),
        "exhaustive": null.exhaustive,
        # An enumeration is quoted whole, with the observed labelling: 256 flips of 8 subjects.
        "fields": null.count + null.exhaustive,
        "smallest_p": null.ties(both_tails=spec.tail == "both") / (null.count + 1),
    }


def _method(finding: Finding, cached: Collection[str]) -> Json:
    detection, keys = finding.detection, finding.detection.calibrations
    calibration = {"key": keys[-1], "cached": set(keys) <= set(cached)} if keys else None
    return {
        "name": finding.name,
        "title": finding.title,
        "controls": finding.controls,
        "parameters": finding.parameters,
        "detected_voxels": int((detection.signs != 0).sum()),
        **detection.details,
        "thresholds": detection.thresholds,
        "calibration": calibration,
        "clusters": finding.clusters,
    }


@cache
def _versions() -> Json:
    libraries = ("numpy", "scipy", "numba", "nibabel", "nilearn")
    return {
        "soglia": __version__,
        "algorithms": ALGORITHM_VERSION,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }
