"""The cost of a null field: beside the peers, and as the work grows."""

import nibabel
import numpy as np

from benchmarks.printing import print_header, print_row
from benchmarks.speed.peers import Peers
from benchmarks.speed.workload import FWHM_MM, maps, mask_image, prepared, soglia_ms

HISTOGRAMS = [
    "local_quantile",
    "local_mode",
    "bilateral_mean",
    "bilateral_median",
    "bilateral_mode",
]


def beside_peers():
    image = maps()
    study = prepared(subjects=image)
    peers, clusters = Peers(image, study), ["cluster_size", "cluster_mass"]
    print(f"\n{study.region.lattice.size:,} voxels; ms for each null field\n")
    print_header("method", "Soglia", "peer", "its time", "ratio", "aim")

    def row(methods, peer, peer_ms, aim, note="", **options):
        ms = soglia_ms(study, methods, **options)
        name = " and ".join(methods) + note
        print_row(name, f"{ms:.2f}", peer, f"{peer_ms:,.1f}", f"{peer_ms / ms:.1f}", aim)

    row(["tfce"], "tfce", peers.tfce(26), 4, ", 26 neighbours")
    faces = {"note": ", 6 neighbours", "connectivity": 6}
    row(["tfce"], "tfce", peers.tfce(6), 4, **faces)
    row(["tfce"], "nilearn", peers.nilearn(1, 4, tfce=True), 100, **faces)
    row(clusters, "MNE", peers.mne(), 5, fields=256, **faces)
    row(clusters, "nilearn", peers.nilearn(2, 22, threshold=0.001), 30, fields=256, **faces)
    row(["max_t"], "tfce's GLM", peers.tfce_glm(), 5, fields=256)
    row(["mbht"], "scipy's minimum filter", peers.minimum_filters(), 5)
    row(["order_statistic"], "scipy's rank filter", peers.rank_filters(), 20, fields=32)
    for name in HISTOGRAMS:
        row(
            [name],
            "scipy's Gaussian filter",
            peers.gaussian_filters(name),
            10,
            fields=16,
            repeats=3,
        )
    for name in ("multi_cluster_size", "multi_cluster_mass"):
        row([name], "scipy's label", peers.labellings(name), 10)
    print_row(
        "mbht_tfce", f"{soglia_ms(study, ['mbht_tfce'], fields=16, repeats=3):.2f}", *[""] * 4
    )


def simulated():
    z = nibabel.four_to_three(maps(1))[0]
    print("\nms for each simulated field, with max_t\n")
    print_header("noise", "ms")
    for noise in (
        {"model": "white"},
        {"model": "gaussian", "fwhm_mm": FWHM_MM},
        {"model": "acf", "a": 0.6, "b": 4, "c": 12},
    ):
        print_row(noise["model"], f"{soglia_ms(prepared({'noise': noise}, map=z), ['max_t']):.2f}")


def scaling():
    """The time for ten times the work, against the time for once."""
    whole = mask_image().get_fdata() > 0
    distance = np.linalg.norm(
        np.indices(whole.shape).T - np.argwhere(whole).mean(axis=0), axis=-1
    ).T
    tenth = whole & (distance <= np.quantile(distance[whole], 0.1))
    small, usual, many = (prepared(subjects=x) for x in (maps(mask=tenth), maps(), maps(200)))
    print("\nTime for ten times the work, as a multiple\n")
    print_header("method", "voxels", "subjects", "fields")
    for method in ("max_t", "cluster_mass", "tfce", "mbht"):
        once = soglia_ms(usual, [method], repeats=3)
        ratios = (
            once / soglia_ms(small, [method]),
            soglia_ms(many, [method], repeats=3) / once,
            10 * soglia_ms(usual, [method], fields=640, repeats=1) / once,
        )
        print_row(method, *(f"{ratio:.1f}" for ratio in ratios))
