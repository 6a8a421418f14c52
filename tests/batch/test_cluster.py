import json
import os
import signal
import socket
import sys

import pytest

from srtc_cli.batch import cluster
from srtc_cli.store.folder import is_held
from tests.jobs.clips import WINDOWS, results_of, save_clip
from tests.jobs.processes import PATIENCE, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


def start_cluster(stage, workers, preload="tests.jobs.gate", nanny="--no-nanny"):
    """A scheduler and single-threaded workers on loopback. Returns it and its address."""
    pytest.importorskip("distributed")
    card = stage.folder / "scheduler.json"
    dask = ("-m", "dask")
    scheduler = stage.python(*dask, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", card)
    text = wait_until(lambda: card.exists() and card.read_text().endswith("}") and card.read_text())
    address = json.loads(text)["address"]
    for _ in range(workers):
        alone = ("--nthreads", 1, nanny, "--local-directory", stage.folder)
        stage.python(*dask, "worker", address, *LOOPBACK, *alone, "--preload", preload)
    return scheduler, address


def test_a_cluster_that_loses_a_worker_matches_a_local_run(stage, srtc, tmp_path):
    _, address = start_cluster(stage, workers=2)
    clips = [save_clip(tmp_path / f"{name}.npy", seed=seed) for seed, name in enumerate("abc")]
    (tmp_path / "bad.npy").write_text("not an array")
    batch = ("separate", *clips, "bad.npy", *WINDOWS, "--outputs", "+clips")
    client = stage.python("-m", "srtc_cli", *batch, "-o", "spread", "--scheduler", address)
    os.kill(stage.arrivals(2)[0], signal.SIGKILL)
    stage.open()
    assert client.wait(PATIENCE) == 1
    log = client.log.read_text()
    assert "3 done, 0 skipped, 1 failed" in log and "Traceback" not in log
    logs = [path.read_text() for path in tmp_path.glob("spread/*/progress.log")]
    assert sum("Resuming after" in text for text in logs) == 1

    assert srtc(*batch, "-o", "local").code == 1
    tables = [(tmp_path / name / "summary.csv").read_text() for name in ("spread", "local")]
    assert tables[0].replace("/spread/", "/local/") == tables[1]
    for name in "abc":
        assert results_of(tmp_path / "spread" / name) == results_of(tmp_path / "local" / name)


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names that are not Unicode")
def test_a_warning_about_a_latin_1_name_reaches_the_user_once(stage, srtc, tmp_path):
    _, address = start_cluster(stage, 1, "tests.batch.killer")
    clip = save_clip(tmp_path / os.fsdecode(b"caf\xe9.npy"), frames=6)
    clip.write_bytes(clip.read_bytes()[:-9])
    ran = srtc("separate", clip, "-o", "run", "--scheduler", address)
    assert ran.code == 0 and ran.err.count("is cut short") == 1


def test_ctrl_c_stops_the_worker_and_a_lost_scheduler_stops_the_command(stage, clip_file, tmp_path):
    scheduler, address = start_cluster(stage, workers=1)
    command = ("-m", "srtc_cli", "separate", clip_file, *WINDOWS, "--scheduler", address)
    client = stage.python(*command)
    stage.arrivals()
    client.send_signal(signal.SIGINT)
    assert client.wait(PATIENCE) == 130

    def cancelled(dask_worker):
        return all(task.state == "cancelled" for task in dask_worker.state.tasks.values())

    with pytest.importorskip("distributed").Client(address, set_as_default=False) as onlooker:
        wait_until(lambda: all(onlooker.run(cancelled).values()))
    stage.open()
    wait_until(lambda: not is_held(tmp_path / "clip_srtc"))
    assert not (tmp_path / "clip_srtc" / "run.json").exists()

    stage.shut()
    client = stage.python(*command, "--resume")
    stage.arrivals()
    scheduler.kill()
    assert client.wait(PATIENCE) == 1
    last = client.log.read_text().splitlines()[-1]
    assert "scheduler" in last and "--resume" in last
    assert "Traceback" not in client.log.read_text()


@pytest.mark.parametrize("spared", [0, 2])
def test_only_the_clip_that_kills_its_worker_fails(spared, stage, srtc, tmp_path, monkeypatch):
    """With one worker, Dask blames the clips that wait behind it for every death."""
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", str(spared))
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION", "inf")
    _, address = start_cluster(stage, 1, "tests.batch.killer", "--nanny")
    clips = [save_clip(tmp_path / f"{name}.npy", frames=6) for name in ("killer", "a", "b")]
    ran = srtc("separate", *clips, "-o", "runs", "--scheduler", address, "--json")
    assert [run["status"] for run in json.loads(ran.out)] == ["failed", "done", "done"]
    assert "Every worker that took this clip died" in ran.err
    assert len((tmp_path / "deaths").read_text()) == {0: 2, 2: 3}[spared]


def test_a_batch_whose_workers_are_all_gone_ends(stage, srtc, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "DESERTED_SECONDS", 1)
    _, address = start_cluster(stage, 1, "tests.batch.killer")
    line = srtc("separate", save_clip(tmp_path / "killer.npy"), "--scheduler", address).refusal()
    assert "no workers" in line and "--resume" in line


def test_a_scheduler_that_freezes_ends_the_batch(stage, srtc, clip_file, monkeypatch):
    scheduler, address = start_cluster(stage, workers=0)
    monkeypatch.setattr(cluster, "DESERTED_SECONDS", 0)

    def freeze(display, job, event):
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
        scheduler.send_signal(signal.SIGSTOP)

    monkeypatch.setattr("srtc_cli.cli.display.Display.watch", freeze)
    assert "does not answer" in srtc("separate", clip_file, "--scheduler", address).refusal()


def test_an_unreachable_scheduler_is_one_line(srtc, clip_file, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # Ours, and not listening.
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        line = srtc("separate", clip_file, "--scheduler", address).refusal()
    assert "Cannot reach" in line and address in line


def test_without_dask_the_line_names_the_extra(srtc, clip_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "[cluster]" in srtc("separate", clip_file, "--scheduler", "unused").refusal()


def test_a_sweep_on_a_cluster_has_the_scores_of_a_local_one(stage, srtc, clip_file):
    _, address = start_cluster(stage, 1, "tests.batch.killer")
    sweep = "sweep", clip_file, "--missing", "0.2,0.5", "--frames", 8, "--json"
    runs = srtc(*sweep, "-o", "spread", "--scheduler", address), srtc(*sweep, "-o", "local")
    spread, local = ([row | {"seconds": 0} for row in json.loads(ran.out)] for ran in runs)
    assert spread == local
    assert [row["status"] for row in spread] == ["done"] * 2
    assert spread[0]["psnr"] > spread[1]["psnr"]
