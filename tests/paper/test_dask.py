"""A sweep on a local Dask cluster, on loopback, gives the results of a serial run."""

import threading
import time

import joblib
import numpy as np
from distributed import Client, LocalCluster

from psnn.paper import runner
from psnn.paper.runner import Experiment

SWEEP = {w: Experiment("pendulum", "paper", settings={"width": w}, seeds=10) for w in (4, 16)}


def test_a_sweep_survives_a_killed_worker(tmp_path, monkeypatch):
    monkeypatch.setenv("PSNN_CACHE", str(tmp_path / "serial"))
    with joblib.parallel_config("sequential"):
        serial = runner.run(SWEEP, horizon=20)

    monkeypatch.setenv("PSNN_CACHE", str(tmp_path / "here"))
    remote, killed = tmp_path / "there", []
    options = {"host": "127.0.0.1", "dashboard_address": None, "env": {"PSNN_CACHE": str(remote)}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        victim = cluster.workers[0].process.process._process

        def kill_half_way():
            deadline = time.monotonic() + 120
            while (
                len(done := list(remote.rglob("scored*.pickle"))) < 3
                and time.monotonic() < deadline
            ):
                time.sleep(0.005)
            victim.kill()
            killed.append(len(done))

        killer = threading.Thread(target=kill_half_way)
        killer.start()
        with joblib.parallel_config("dask", client=client):
            spread = runner.run(SWEEP, horizon=20)
        killer.join()

    assert 3 <= killed[0] < 20
    for width in SWEEP:
        assert np.array_equal(spread[width]["states"], serial[width]["states"])
        assert np.array_equal(spread[width]["error"], serial[width]["error"])
