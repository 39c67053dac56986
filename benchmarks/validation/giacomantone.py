"""Giacomantone and De Giusti, table 1: ROC curves on their time-series phantom IA7."""

import numpy as np

import soglia
from benchmarks.validation.markdown import table
from benchmarks.validation.tasks import Task

_PAPER = {"name": "svm_rad", "nu": 0.37}
_RAW = _PAPER | {"features": "raw"}
#: Each row's method, and its published area, true-positive rate and false-positive rate.
ROWS = {
    "one-class SVM, on bare series as in the paper": (
        _RAW | {"iterations": 0},
        (0.9645, 0.9524, 0.1481),
    ),
    "whole method, on bare series as in the paper": (_RAW, (0.9801, 0.9571, 0.0694)),
    "one-class SVM, on correlations": (_PAPER | {"iterations": 0}, (0.9645, 0.9524, 0.1481)),
    "whole method, on correlations (`svm_rad`)": (_PAPER, (0.9801, 0.9571, 0.0694)),
    "z of the GLM, voxel by voxel": ({"name": "uncorrected"}, None),
}


AMPLITUDES, _DEVIATION = (600, 900, 1200, 1500), 4000
NOISES = ("gaussian", "rayleigh")
_PUBLISHED_AREA = 0.98


def _simulate(methods, amplitudes, noise):
    """84 volumes in blocks of six. The paper gives no TR; this is that of the study it copies."""
    series = {"volumes": 84, "tr": 7, "paradigm": {"rest_s": 42, "task_s": 42}}
    spec = {
        "region": "hollow_square",
        "time_series": series | {"response": "boxcar", "noise": noise},
        "levels": [amplitude / _DEVIATION for amplitude in amplitudes],
        "methods": [method | {"label": f"row{n}"} for n, method in enumerate(methods)],
    }
    return [own["levels"][1:] for own in soglia.simulate(spec=spec).summary["methods"].values()]


def curves():
    return [own[0] for own in _simulate([row[0] for row in ROWS.values()], [1200], "gaussian")]


def areas(noise):
    return [level["roc_area"]["value"] for level in _simulate([_PAPER], AMPLITUDES, noise)[0]]


def tasks():
    return [Task(curves), *(Task(areas, noise) for noise in NOISES)]


def tables():
    rows = []
    for (title, (_, published)), found in zip(ROWS.items(), Task(curves).result, strict=True):
        fpr, tpr = found["roc"]["fpr"], found["roc"]["tpr"]
        best = np.argmax(np.subtract(tpr, fpr))
        area = "{value:.3f} ({low:.3f}-{high:.3f})".format(**found["roc_area"])
        its = (
            ["", ""]
            if published is None
            else [f"{published[0]:.3f}", "{:.2f}, {:.2f}".format(*published[1:])]
        )
        rows.append([title, area, its[0], f"{tpr[best]:.2f}, {fpr[best]:.2f}", its[1]])
    header = ["method", "area", "published", "best TPR, FPR", "published"]
    by_noise = [[x.title(), *(f"{a:.3f}" for a in Task(areas, x).result)] for x in NOISES]
    return {
        "Giacomantone, table 1": table(header, rows),
        "Giacomantone, amplitudes": table(["noise", *AMPLITUDES], by_noise),
    }


def misses():
    if Task(areas, "gaussian").result[AMPLITUDES.index(1200)] < _PUBLISHED_AREA:
        yield "svm_rad's area is below the published one"
