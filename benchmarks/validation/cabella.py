"""Cabella (2008, figure 7.1): the voxelwise tests, ranked by the area under their ROC curves."""

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import soglia
from benchmarks.validation.markdown import code, table
from benchmarks.validation.noises import image
from benchmarks.validation.tasks import Task

SNR_DB = (-30, -25, -20, -15, -10, -5, 0)
_TR_S, _EPOCH, _EPOCHS = 1.68, 14, 24
_SHAPE = (200, 100, 1)
#: Each test's settings, and the length of the stimulus that it is told of.
TESTS = {
    "correlation": ({}, 0),
    "bayes_pixel": ({}, 0),
    "t_test": ({"delay_s": _TR_S}, _TR_S * _EPOCH / 2),
    "kl": ({"delay_s": _TR_S}, 0),
    "kl_tsallis": ({"delay_s": _TR_S}, 0),
}


def _response():
    """Eq. 2.2 at 1 to 14 TRs after each stimulus. The run starts with the first stimulus."""
    t = _TR_S * np.arange(1, _EPOCH + 1)
    h = (t / 5.4) ** 6 * np.exp((5.4 - t) / 0.9) - 0.35 * (t / 10.8) ** 12 * np.exp(
        (10.8 - t) / 0.9
    )
    return np.append(0, np.tile(h / h.std(), _EPOCHS))


def areas(snr_db):
    """Of each test's own statistic, on 10,000 series with signal and as many without."""
    response, active = _response(), np.indices(_SHAPE)[0] < _SHAPE[0] // 2
    noise = np.random.default_rng(-snr_db).standard_normal((*_SHAPE, response.size))
    bold = image(100 + noise + 10 ** (snr_db / 20) * active[..., np.newaxis] * response)
    found = {}
    for name, (settings, duration) in TESTS.items():
        events = pd.DataFrame({"onset": _TR_S * _EPOCH * np.arange(_EPOCHS), "duration": duration})
        spec = {"methods": "uncorrected", "tr": _TR_S, "hrf": "glover", "high_pass_s": 0}
        result = soglia.analyze(
            bold=bold, events=events, spec=spec | {"test": {"name": name, **settings}}
        )
        found[name] = roc_auc_score(active.ravel(), result.image("stat").get_fdata().ravel())
    return found


def tasks():
    return [Task(areas, snr_db) for snr_db in SNR_DB]


def tables():
    found = [task.result for task in tasks()]
    rows = [[code(name), *(f"{own[name]:.3f}" for own in found)] for name in TESTS]
    return {"Cabella": table(["test", *(f"{snr_db} dB" for snr_db in SNR_DB)], rows)}


def misses():
    for snr_db in SNR_DB[:4]:
        own = Task(areas, snr_db).result
        if not own["correlation"] > own["t_test"] > max(own["kl"], own["kl_tsallis"]):
            yield f"the tests do not rank as Cabella's do at {snr_db} dB"
