"""A lone map with strong activations, which could mislead the estimate of its noise."""

import numpy as np

from benchmarks.validation import noises
from benchmarks.validation.errors import USUAL
from benchmarks.validation.markdown import code, percent, table
from benchmarks.validation.tasks import Task
from soglia import stages
from soglia.scoring.measures import MEASURES
from soglia.scoring.truth import Truth
from tests.detections import prepare

SIDE, ANALYSES, _PER_TASK = 40, 400, 50
_PLACES = np.moveaxis(np.indices((SIDE,) * 3), 0, -1) - (SIDE - 1) / 2
_MASK = np.linalg.norm(_PLACES, axis=-1) < SIDE / 2
#: Each blob's centre and radius in voxels, and its peak in z.
_BLOBS = [((-9, -6, 0), 7, 10), ((9, -4, 4), 6, 8), ((0, 10, -4), 5, 12)]
_MOST_FALSE, _SMOOTHNESS_WITHIN = 0.08, 0.2


def signal():
    """Domes that fade to nothing at their radius."""
    domes = (
        peak * np.cos(np.pi / 2 * np.minimum(np.linalg.norm(_PLACES - at, axis=-1) / radius, 1))
        for at, radius, peak in _BLOBS
    )
    return sum(domes).round(9)


def analyse(first):
    """For each map: its estimated FWHM, and whether each method found a cluster away from blobs."""
    rows, planted = [], signal()
    for index in range(first, first + _PER_TASK):
        noise = noises.smooth_noise(np.random.default_rng(index), _MASK.shape, 1)[..., 0]
        spec = {"statistic": "z", "methods": USUAL, "permutations": 199, "seed": index}
        study, spec = prepare(spec, {"map": noises.image((noise + planted) * _MASK)})
        truth = Truth(study.region.lattice, study.region.field(planted) > 0, spec)
        found = stages.detect(study, spec, stages.calibrate(study, spec))
        column = list(MEASURES).index("fwer_clusters")
        false = [truth.score(found[label], study.z)[column] for label in USUAL]
        rows.append([study.null.describe()["noise"]["fwhm_mm"], *false])
    return rows


def tasks():
    return [Task(analyse, first) for first in range(0, ANALYSES, _PER_TASK)]


def _found():
    fwhm_mm, *false = np.concatenate([task.result for task in tasks()]).T
    return fwhm_mm, dict(zip(USUAL, np.sum(false, axis=1, dtype=int), strict=True))


def tables():
    fwhm_mm, false = _found()
    smoothness = f"{fwhm_mm.mean():.2f} ({fwhm_mm.min():.2f}-{fwhm_mm.max():.2f})"
    row = [*(percent(count, ANALYSES) for count in false.values()), smoothness]
    header = [*map(code, USUAL), "estimated FWHM in mm: mean (range)"]
    return {"errors beside strong blobs": table(header, [row])}


def misses():
    fwhm_mm, false = _found()
    if np.abs(fwhm_mm / noises.FWHM_MM - 1).max() > _SMOOTHNESS_WITHIN:
        yield "the smoothness beside strong blobs is off by more than 20%"
    for label, count in false.items():
        if count / ANALYSES > _MOST_FALSE:
            yield f"{label} finds false clusters beside strong blobs in {count} of {ANALYSES} maps"
