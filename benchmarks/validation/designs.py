"""Made-up experiments for a run of `length` seconds in which nothing happened."""

import numpy as np
import pandas as pd


def periodic(rng, length, on, off):
    onsets = np.arange(rng.uniform(0, on + off), length - 2, on + off)
    return pd.DataFrame({"onset": onsets, "duration": on, "trial_type": "a"})


def blocks(rng, length):
    return periodic(rng, length, *rng.uniform(10, 25, 2))


def medium_blocks(rng, length):
    return periodic(rng, length, *rng.uniform(25, 32, 2))


def long_blocks(rng, length):
    return periodic(rng, length, *rng.uniform(35, 50, 2))


def regular_events(rng, length):
    return periodic(rng, length, 1.0, rng.uniform(12, 24))


def events(rng, length):
    onsets = np.cumsum(rng.uniform(3, rng.uniform(8, 18), 100))
    return pd.DataFrame({"onset": onsets[onsets < length - 2], "duration": 1.0, "trial_type": "a"})


def blocks_or_events(rng, length):
    return (blocks if rng.random() < 0.5 else events)(rng, length)


def two_conditions(rng, length):
    """Alternating blocks or randomly mixed events, tested as a - b."""
    if rng.random() < 0.5:
        table = periodic(rng, length, rng.uniform(10, 18), rng.uniform(2, 8))
        return table.assign(trial_type=np.resize(["a", "b"], len(table)))
    table = events(rng, length)
    return table.assign(trial_type=rng.permutation(np.resize(["a", "b"], len(table))))
