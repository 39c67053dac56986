"""Dalmau-Cedeño et al. (2020): the false-positive rates of table 1, and the sensitivity."""

import numpy as np
from scipy import special

import soglia
from benchmarks.validation.markdown import table
from benchmarks.validation.tasks import Task

#: For each ε: the published rates in noise and beyond two pixels, and our repetitions.
TABLE_1 = {
    1e-2: (4.2504e-3, 5.1335e-3, 400),
    1e-3: (1.340e-4, 1.714e-4, 400),
    1e-4: (4.36e-5, 4.36e-5, 2000),
    1e-5: (4.4e-6, 5.0e-6, 10_000),
    1e-6: (4e-7, 4e-7, 10_000),
}
#: For each ν: the published true-positive rates at ε = 1e-6.
SENSITIVITY = {
    0: {"sidak": 0.58, "mbht": 0.93, "rht": 0.97},
    1.5: {"sidak": 0.29, "mbht": 0.35, "rht": 0.65},
}
_EPSILON, _PIXELS = 1e-6, 2500


def _simulate(nu, level, **spec):
    noise = {"model": "gmrf", "nu": nu}
    summary = soglia.simulate(
        spec={"region": "blobs", "noise": noise, "levels": level, **spec}
    ).summary
    return {label: method["levels"] for label, method in summary["methods"].items()}


def rates(epsilon):
    method = {"name": "rht", "epsilon": epsilon}
    null, planted = _simulate(0.75, 3, methods=method, repetitions=TABLE_1[epsilon][2])["rht"]
    return null["fpr"], planted["fpr_beyond"]


def _level(nu):
    """The paper gives none. This is where the pointwise test has the paper's figure."""
    return float(special.ndtri(SENSITIVITY[nu]["sidak"]) - special.ndtri(_EPSILON))


def sensitivity(nu):
    """At this alpha Šidák's test is the pointwise one at ε."""
    methods = ["sidak", "mbht", {"name": "rht", "epsilon": _EPSILON}]
    spec = {"alpha": _EPSILON * _PIXELS, "permutations": 20_000, "repetitions": 400}
    found = _simulate(nu, _level(nu), methods=methods, **spec)
    return {
        label: {x: levels[1][x]["value"] for x in ("tpr", "fpr")} for label, levels in found.items()
    }


def tasks():
    return [*(Task(rates, e) for e in TABLE_1), *(Task(sensitivity, nu) for nu in SENSITIVITY)]


def _in_epsilons(score, epsilon):
    value, low, high = np.array([*score.values()]) / epsilon
    return f"{value:.2f} ({low:.2f}-{high:.2f})" if value else "none seen"


def tables():
    false = []
    for epsilon, (*published, images) in TABLE_1.items():
        pairs = zip(Task(rates, epsilon).result, published, strict=True)
        cells = [
            x for own, its in pairs for x in (_in_epsilons(own, epsilon), f"{its / epsilon:.2f}")
        ]
        false.append([f"{epsilon:.0e}".replace("e-0", "e-"), f"{images:,}", *cells])
    true = []
    for nu, published in SENSITIVITY.items():
        found = Task(sensitivity, nu).result
        cells = [f"{found[label]['tpr']:.2f} ({its:.2f})" for label, its in published.items()]
        cells += [f"{found[label]['fpr']:.1e}".replace("e-0", "e-") for label in ("mbht", "rht")]
        true.append([nu, f"{_level(nu):.2f}", *cells])
    header = ["ε", "images", "in noise", "published", "beyond two pixels", "published"]
    return {
        "Dalmau, table 1": table(header, false),
        "Dalmau, sensitivity": table(
            ["ν", "level", "pointwise (fitted)", "`mbht`", "`rht`", "FPR, `mbht`", "FPR, `rht`"],
            true,
        ),
    }


def misses():
    for epsilon in TABLE_1:
        if any(score["low"] > epsilon for score in Task(rates, epsilon).result):
            yield f"rht's false-positive rate exceeds ε = {epsilon:g}"
