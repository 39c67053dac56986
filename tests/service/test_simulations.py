"""Simulations as jobs."""

import nibabel
import numpy as np
import pytest

import soglia
from tests.service.harness import QUICK, analysis, findings, nifti, refused, z_map

ROUTE = "/v1/simulations"
ROWS = "soglia_null_fields_total"
SHAPE = (16, 16, 12)
MASK = nifti(np.ones(SHAPE), "mask.nii")
TRUTH = nifti(np.pad(np.ones((5, 5, 5)), [(4, 7), (4, 7), (4, 3)]), "truth.nii")


@pytest.mark.parametrize(
    "spec",
    [
        {"methods": ["tfce", "mbht_tfce", "fdr"], "joint": True, "permutations": 200},
        {"methods": ["max_t"], "time_series": {"noise": "ar", "volumes": 60}, "permutations": 39},
    ],
    ids=["maps", "time series"],
)
def test_two_workers_give_what_simulate_gives(service, client, spec, tmp_path):
    spec = spec | {"levels": [1, 3], "repetitions": 6, "seed": 41}
    id_ = client.submit(spec | {"name": "A trial"}, route=ROUTE, truth=TRUTH)
    (tmp_path / TRUTH[0]).write_bytes(TRUTH[1])
    local = soglia.simulate(spec=spec, truth=tmp_path / TRUTH[0])
    assert findings(client.result(id_)) == findings(local.summary)
    local.save(tmp_path / "local", title="A trial")
    for path in (tmp_path / "local").rglob("*.*"):
        served = client.file(id_, path.relative_to(tmp_path / "local").as_posix())
        assert path.name == "summary.json" or served == path.read_bytes()
    job = client.job(id_)
    assert job["kind"] == "simulation" and "A trial" in client.get(job["links"]["report"]).text
    assert len(service.chunks(id_)) > 2


def test_a_simulation_uses_the_calibration_of_a_real_map_and_only_scores_its_images(client):
    shared = {"methods": ["tfce"], "permutations": 300, "noise": "white", "seed": 42}
    first = client.submit(shared | {"statistic": "z"}, map=z_map(), mask=MASK, truth=TRUTH)
    key = client.result(first)["methods"]["tfce"]["calibration"]["key"]
    spec, before = shared | {"levels": 2, "repetitions": 5, "from_job": first}, client.metric(ROWS)
    summary = client.run(spec, route=ROUTE)
    assert summary["methods"]["tfce"]["calibration"] == {"key": key, "cached": True}
    assert client.metric(ROWS) == before + 10
    lax = client.run(spec | {"alpha": 0.9}, route=ROUTE)
    assert client.metric(ROWS) == before + 20
    errors = [x["methods"]["tfce"]["levels"][0]["fwer"]["value"] for x in (summary, lax)]
    assert errors[0] < errors[1]


def test_another_region_or_owner_is_not_served_anothers_scores(north, south):
    spec = {"methods": "sidak", "levels": 3, "repetitions": 4}
    other = nifti(np.indices(SHAPE)[0] < 3, "truth.nii")
    one, two = (north.run(spec, route=ROUTE, truth=truth) for truth in (TRUTH, other))
    assert one["methods"] != two["methods"]
    id_ = south.submit(spec, route=ROUTE, truth=TRUTH)
    assert south.result(id_) == one and south.job(id_)["progress"]["done"] == 8


def test_a_long_run_can_be_cancelled_in_the_middle(client):
    spec = {"time_series": {"volumes": 300}, "permutations": 200_000, "levels": 1, "repetitions": 2}
    id_ = client.post(ROUTE, json=spec | {"grid": [24, 24, 24]}).json()["id"]
    assert any(state["progress"]["stage"] == "calibrating" for state in client.events(id_))
    client.post(f"/v1/jobs/{id_}/cancel").raise_for_status()
    assert client.ended(id_)["status"] == "cancelled"
    # Both workers had a run of many minutes before them.
    assert client.run(QUICK, map=z_map())["methods"]


def test_an_ordinary_job_is_scored_against_its_truth(client):
    summary = client.run(QUICK, map=z_map(), truth=TRUTH)
    assert findings(summary) == findings(analysis(QUICK, map=z_map(), truth=TRUTH).summary)
    z = nibabel.Nifti1Image.from_bytes(z_map()[1]).get_fdata()[4:9, 4:9, 4:9]
    method = summary["methods"]["bonferroni"]
    assert method["scores"]["tpr"]["value"] == np.mean(z > method["thresholds"][0]["threshold"])


def test_faults_are_refused_at_submission_or_fail_the_job_with_their_cause(client):
    for spec, field in [
        ({"noise": "estimate"}, "noise"),
        ({"repetitions": 10**9}, "repetitions"),
        ({"time_series": {"volumes": 10}}, "time_series.paradigm"),
    ]:
        assert refused(client.post(ROUTE, json=spec), 422)["field"] == field
    refused(client.send_job(route=ROUTE, map=z_map()), 422, "unknown_part")
    failed = client.ended(client.submit(route=ROUTE, mask=MASK, truth=MASK))
    assert failed["error"]["code"] == "truth_fills_mask"
