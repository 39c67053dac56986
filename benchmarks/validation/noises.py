"""Real noise, and synthetic noise that owes nothing to the engine's own simulation."""

from functools import cache

import nibabel
import numpy as np
from scipy import ndimage, signal

from tests.reference_data import ROOT

VOXEL_MM = 2.0
FWHM_MM = 6.0
_SIGMA = FWHM_MM / VOXEL_MM / np.sqrt(8 * np.log(2))
_PAD = 5
#: The files do not give their TR; these are assumed.
RESTING_TR_S = {"Dat1": 1.5, "Dat2": 2.0}


def image(values, affine=None):
    affine = np.diag([VOXEL_MM] * 3 + [1]) if affine is None else affine
    return nibabel.Nifti1Image(np.asarray(values, np.float32), affine)


def smooth_noise(rng, shape, count):
    """(x, y, z, count): white noise smoothed to `FWHM_MM`, with unit variance."""
    pad = [_PAD * (n > 1) for n in shape]
    padded = [n + 2 * p for n, p in zip(shape, pad, strict=True)]
    sigma = [_SIGMA * (n > 1) for n in shape]
    impulse = np.zeros(padded)
    impulse[tuple(n // 2 for n in padded)] = 1
    gain = np.linalg.norm(ndimage.gaussian_filter(impulse, sigma))
    smoothed = ndimage.gaussian_filter(rng.standard_normal((*padded, count), "f4"), [*sigma, 0])
    return smoothed[tuple(slice(p, p + n) for n, p in zip(shape, pad, strict=True))] / gain


def serial_noise(rng, shape, volumes):
    """Smooth in space, and autoregressive in time with a coefficient of 0.4."""
    return signal.lfilter([1], [1, -0.4], smooth_noise(rng, shape, volumes + 10))[..., 10:]


@cache
def group_maps():
    """30 subjects' maps (x, y, z, 30), NaN where any of them has no data, and their affine."""
    images = [nibabel.load(path) for path in sorted((ROOT / "group-emoreg").glob("*.img"))]
    maps = np.concatenate([one.get_fdata(dtype="f4") for one in images], axis=3)
    maps[~np.all(np.isfinite(maps) & (maps != 0), axis=3)] = np.nan
    return maps, images[0].affine


def group_residuals(rng, shape=None):
    """The maps less their mean: whole, or in a box of `shape` that is placed at random."""
    maps, affine = group_maps()
    if shape:
        corner = [rng.integers(n - own + 1) for n, own in zip(maps.shape, shape, strict=False)]
        maps = maps[tuple(slice(c, c + own) for c, own in zip(corner, shape, strict=True))]
    return maps - maps.mean(axis=3, keepdims=True), affine


@cache
def resting(scan):
    """A resting slice and its mask, cropped and in memory."""
    bold, mask = (nibabel.load(ROOT / f"rest-abide/{scan}_{x}.nii.gz") for x in ("bold", "mask"))
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(mask.get_fdata()))
    return [image(x.get_fdata(dtype="f4")[box], x.affine) for x in (bold, mask)]
