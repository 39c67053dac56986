"""Everything that an analysis found, as the report and the result's files draw on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np
from nibabel import Nifti1Image

from soglia.arrays import Array, Json
from soglia.methods.base import Detection
from soglia.results.summary import Finding
from soglia.results.volumes import Images, to_image
from soglia.spec import Spec
from soglia.statistic import Kind, Statistic, Z
from soglia.study import Study


@dataclass(frozen=True)
class Outcome:
    study: Study
    spec: Spec
    findings: dict[str, Finding]
    summary: Json

    def images(self) -> Images:
        study = self.study
        fields = {"z": study.z, "mask": np.ones(study.z.size, np.uint8), **study.maps}
        for label, finding in self.findings.items():
            named = [*self._fields(finding.detection), ("clusters", finding.cluster_ids)]
            fields |= {f"{label}/{name}": field for name, field in named}
        images: dict[str, Callable[[], Nifti1Image]] = {
            name: partial(self._image, name, field) for name, field in fields.items()
        }
        for name, (grid, volume) in study.backgrounds.items():
            images[name] = partial(to_image, volume, grid)
        return images

    def _fields(self, detection: Detection) -> Iterator[tuple[str, Array]]:
        # FSL and many viewers do not read int8.
        yield "detected", detection.signs.astype(np.int16)
        if detection.logp is not None:
            yield "logp", detection.logp
        yield "score", detection.score
        yield "thresholded", np.where(detection.signs != 0, self.study.z, 0)
        yield from detection.maps.items()

    def _image(self, name: str, field: Array) -> Nifti1Image:
        statistic = None
        if name == "z" or name.endswith("/thresholded"):
            statistic = Z
        elif name == "stat" and self.study.input["statistic"] in get_args(Kind):
            dof = np.atleast_1d(self.study.input["dof"] or [])
            statistic = Statistic(self.study.input["statistic"], tuple(dof))
        return to_image(self.study.region.volume(field), self.study.region.grid, statistic)
