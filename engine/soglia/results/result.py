"""The result of an analysis, as its user holds it."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from nibabel import Nifti1Image

from soglia.clinical.source import without_patient
from soglia.report.page import render
from soglia.results.hospital import save_dicom
from soglia.results.outcome import Outcome
from soglia.results.scores import save_scores
from soglia.results.tables import clusters_tsv, peaks_tsv
from soglia.results.volumes import named_image, save_images


class Result:
    """What `soglia.analyze` returns. It is not made directly."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def summary(self) -> dict[str, Any]:
        """What was done and found: the JSON of `GET /v1/jobs/{id}/result`."""
        return self._outcome.summary

    def image(self, name: str) -> Nifti1Image:
        """One volume, named as its file is: "z", "tfce/detected", "tfce/logp.nii.gz"."""
        return named_image(self._outcome.images(), name)

    def save(self, directory: str | os.PathLike[str], *, title: str | None = None) -> None:
        """Write the volumes, cluster tables, `summary.json`, `report.html` and any DICOM series.

        The directory is made if need be. Files of the same names are replaced; others are left.
        """
        root = Path(directory)
        root.mkdir(parents=True, exist_ok=True)
        for label, finding in self._outcome.findings.items():
            (root / label).mkdir(exist_ok=True)
            (root / label / "clusters.tsv").write_text(clusters_tsv(finding.clusters))
            (root / label / "peaks.tsv").write_text(peaks_tsv(finding.clusters))
        if "truth" in self.summary:
            methods = self.summary["methods"]
            save_scores(root, [({"label": x}, own["scores"]) for x, own in methods.items()])
        save_images(root, self._outcome.images())
        study, findings = self._outcome.study, self._outcome.findings
        save_dicom(root, study, {label: finding.detection for label, finding in findings.items()})
        (root / "summary.json").write_text(json.dumps(self.summary, indent=1, allow_nan=False))
        page = render(self._outcome, title=title and without_patient(title, study))
        (root / "report.html").write_text(page, encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        found = ", ".join(
            f"{label}: {method['detected_voxels']:,} voxels in {len(method['clusters'])} clusters"
            for label, method in self.summary["methods"].items()
        )
        return f"<soglia.Result {found}; {len(self.summary['warnings'])} warnings>"
