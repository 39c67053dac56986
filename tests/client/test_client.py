import json

import nibabel
import numpy as np
import pytest

import soglia
from soglia_api.client import Client, JobError, RefusedError, UnreachableError
from tests.client.relay import Relay
from tests.service.harness import ENDLESS, KEYS, QUICK, findings


def test_a_job_from_upload_to_download(client, files):
    sent, states, spec = [], [], {"methods": ["max_t"], "permutations": 50}
    job = client.submit(subjects="group.nii", spec=spec, on_upload=lambda *n: sent.append(n))
    size = (files / "group.nii").stat().st_size
    assert len(sent) > 1 and sent == sorted(sent) and sent[-1] == (size, size)

    assert client.wait(job, on_change=states.append) == states[-1] == client.job(job.id)
    assert states[-1].status == "succeeded" and states[-1].progress.done == 50
    local = soglia.analyze(subjects="group.nii", spec=spec)
    assert findings(client.result(job)) == findings(local.summary)

    client.download(job, "fetched")
    local.save("local")
    for path in (files / "local").rglob("*.*"):
        fetched = files / "fetched" / path.relative_to(files / "local")
        assert path.name == "summary.json" or fetched.read_bytes() == path.read_bytes()

    assert next(client.jobs()).id == job.id
    client.delete(job)
    assert job.id not in [other.id for other in client.jobs()]


def test_a_simulation_is_submitted_like_any_job(client):
    spec = {"methods": ["fdr"], "region": "hollow_square", "repetitions": 3}
    job = client.wait(client.simulate(spec=spec))
    assert client.result(job) == soglia.simulate(spec=spec).summary


def test_pairs_travel_together_under_the_names_that_differ(client, files):
    rng = np.random.default_rng(0)
    for subject in ("sub-ä", "sub-b", "sub-c"):
        (files / subject).mkdir()
        image = nibabel.Nifti1Pair(rng.standard_normal((4, 4, 4)), np.eye(4))
        image.to_filename(files / subject / "con.img")
    job = client.submit(subjects=sorted(files.glob("*/con.img")), spec={"methods": ["fdr"]})
    names = [file["name"] for file in job.json["inputs"]["subjects"]]
    assert names[-2:] == ["sub-ä/con.img", "sub-ä/con.hdr"] and len(names) == 6


def test_refusals_name_the_field(client, files):
    with pytest.raises(RefusedError, match="Did you mean 'alpha'") as refusal:
        client.submit(map="z.nii", spec={"alhpa": 0.01})
    assert (refusal.value.problem.status, refusal.value.problem.field) == (422, "alhpa")
    with pytest.raises(soglia.InputError, match=r"no file 'absent\.nii'"):
        client.submit(map="absent.nii")


def test_an_upload_that_is_refused_early_is_not_taken_for_a_lost_connection(client, files):
    (files / "large.nii").write_bytes(bytes(2**25))
    with pytest.raises(RefusedError, match="upload_bytes"):
        client.submit(map="large.nii")


def test_waiting_can_time_out_and_ends_with_a_cancel(client, files):
    job = client.submit(subjects="group.nii", spec=ENDLESS)
    with pytest.raises(TimeoutError):
        client.wait(job, timeout_s=0.1)
    assert client.cancel(job).status == "cancelled"
    with pytest.raises(JobError, match="was cancelled"):
        client.wait(job)


def test_lost_answers_make_one_job_and_whole_files(server, api, files):
    before = set(api.ids())
    with Relay(server.url, ["busy", "lose"]) as relay, Client(relay.url, key=KEYS["north"]) as c:
        job = c.submit(map="z.nii", spec=QUICK)
        assert set(api.ids()) - before == {job.id}
        relay.faults += ["cut", "busy"]
        assert c.wait(job).status == "succeeded"
        relay.faults += [None, "cut"]
        c.download(job, "out")
        assert not relay.faults
    for file in api.get(f"/v1/jobs/{job.id}/files").json()["files"]:
        assert (files / "out" / file["path"]).stat().st_size == file["bytes"]
    assert json.loads((files / "out/summary.json").read_text()) == api.result(job.id)


def test_retries_run_out(server):
    with Relay(server.url, ["busy"] * 4) as relay, Client(relay.url, retries=2) as client:
        with pytest.raises(UnreachableError, match="status 503"):
            client.methods()
        assert relay.faults == ["busy"]


def test_the_address_and_key_come_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("SOGLIA_URL", server.url)
    monkeypatch.setenv("SOGLIA_API_KEY", KEYS["south"])
    with Client() as client:
        assert "tfce" in [method["name"] for method in client.methods()]
    with pytest.raises(ValueError, match="not an address"):
        Client("no scheme")
