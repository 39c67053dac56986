"""`rht`: its error rates on fresh noise, and the cost of its calibration.

python -m benchmarks.rht rates | cost
"""

import argparse
import sys
import time

import numpy as np

from benchmarks.printing import print_row
from soglia.kernels.segmentation import Segmenter, Weights
from tests.noises import NOISES, central_ball, noise_volumes
from tests.planted import Trial

SLICE, CUBE = (50, 50, 1), (32, 32, 32)
#: Shape, ε, tail, and the voxels of fresh noise to try.
RATE_CASES = [
    (SLICE, 1e-2, "positive", 2e6),
    (SLICE, 1e-3, "both", 5e6),
    (SLICE, 1e-4, "positive", 2e7),
    (CUBE, 1e-3, "negative", 1e7),
    (CUBE, 1e-4, "positive", 4e7),
]
LEVELS = (2, 4, 8)


class Detector:
    """The weights that a job calibrates, applied to many fields without its bookkeeping."""

    def __init__(self, mask, noise, epsilon, tail="positive"):
        start = time.process_time()
        trial = Trial(mask, methods=[{"name": "rht", "epsilon": epsilon}], noise=noise, tail=tail)
        self.seconds = time.process_time() - start
        self.signs = {"positive": [1], "negative": [-1], "both": [1, -1]}[tail]
        self._segmenter = Segmenter(trial.study.region.lattice)
        probe = 2 * next(trial.noise(1))
        found = trial.detect(probe)["rht"]
        self.details = found.details
        self._weights = Weights(*(self.details[name] for name in ("nu", "a", "lambda")))
        assert np.array_equal(self(probe), found.signs != 0)

    def __call__(self, z):
        detected = False
        for sign in self.signs:
            self._segmenter.load(sign * z.ravel())
            self._segmenter.solve(self._weights)
            detected = detected | (self._segmenter.membership() > 0.5)
        return detected

    def __str__(self):
        return "{:.3g}, {:.3g}, {:.3g}".format(*self._weights)


def shares(detector, noise, shape, voxels, levels):
    """(fields, 1 + levels, 2): the share detected away from a ball of radius 8, and in it."""
    ball, away = (part.ravel() for part in central_ball(shape, 8))
    rows = []
    for z in noise_volumes(noise, shape, int(voxels / ball.size), seed=1):
        planted = [detector(z.ravel() + detector.signs[0] * level * ball) for level in levels]
        rows.append([[detector(z).mean(), 0], *([d[away].mean(), d[ball].mean()] for d in planted)])
    return np.array(rows)


def ratios(found, epsilon):
    """Table cells: each false-positive rate over ε, with its standard error."""
    false = found[:, :, 0] / epsilon
    pairs = zip(false.mean(axis=0), false.std(axis=0) / np.sqrt(len(false)), strict=True)
    return [f"{mean:.2f} ± {error:.2f}" for mean, error in pairs]


def rates():
    print_row("grid", "ε", "tail", "noise", "ν, a, λ", "null", *(f"ball at {z}" for z in LEVELS))
    for shape, epsilon, tail, voxels in RATE_CASES:
        for name, noise in NOISES.items():
            detector = Detector(np.ones(shape, bool), noise, epsilon, tail)
            found = shares(detector, noise, shape, voxels, LEVELS)
            grid = "2D" if shape == SLICE else "3D"
            print_row(grid, f"{epsilon:.0e}", tail, name, detector, *ratios(found, epsilon))
            yield found[:, :, 0].mean(axis=0).max() <= 2 * epsilon


def cost():
    brain = sum(axis**2 for axis in np.ogrid[-1:1:72j, -1:1:90j, -1:1:70j]) < 1
    print_row("voxels", "noise", "ν, a, λ", "fields", "CPU")
    for name in ("white", "6 mm"):
        detector = Detector(brain, NOISES[name], 1e-4)
        print_row(
            brain.sum(), name, detector, detector.details["fields"], f"{detector.seconds:.0f} s"
        )
        yield True


def main():
    parts = {part.__name__: part for part in (rates, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    if missed := list(parts[parser.parse_args().part]()).count(False):
        sys.exit(f"{missed} rows have a rate above 2ε.")


if __name__ == "__main__":
    main()
