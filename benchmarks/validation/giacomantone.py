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


def curves():
    """Amplitude 1,200 in noise of deviation 4,000; 84 volumes in blocks of six."""
    series = {
        "volumes": 84,
        "tr": 7,
        "paradigm": {"rest_s": 42, "task_s": 42},
        "response": "boxcar",
    }
    methods = [method | {"label": f"row{n}"} for n, (method, _) in enumerate(ROWS.values())]
    spec = {"region": "hollow_square", "time_series": series, "levels": 0.3, "methods": methods}
    return [own["levels"][1] for own in soglia.simulate(spec=spec).summary["methods"].values()]


def tasks():
    return [Task(curves)]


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
    return {"Giacomantone": table(header, rows)}


def misses():
    return []
