"""The time and memory that `svm_rad` takes on a whole brain's voxels.

python -m benchmarks.svm_rad
"""

import resource
import time

import numpy as np

from soglia.methods.svm_rad.method import SvmRad
from soglia.space.lattice import Lattice


def main():
    lattice = Lattice(sum(axis**2 for axis in np.ogrid[-1:1:72j, -1:1:90j, -1:1:70j]) < 1)
    regressor = np.arange(300) // 10 % 2 - 0.5
    series = np.random.default_rng(0).standard_normal((300, lattice.size), np.float32)
    series[:, : lattice.size // 20] += 0.5 * regressor[:, np.newaxis]
    start = time.process_time()
    SvmRad().scores(series, regressor, lattice, (1,), 0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{series.shape}: {time.process_time() - start:.1f} s of CPU, peak {peak:.2f} GiB")


if __name__ == "__main__":
    main()
