"""A real scheduler and two worker processes on loopback, in folders of their own."""

import json
import subprocess
import sys
import time

import pytest
from distributed import Client

import mse
from mse.simulation import cluster, fingerprint
from mse.simulation.driver import run_experiment
from mse.study.experiment import load_experiment
from tests.support import assert_same_numbers

PLUGIN = """
import time

import numpy as np

import mse

@mse.estimator("slow")
class Slow(mse.Estimator):
    block_size = 5

    def __call__(self, data):
        time.sleep(0.01)
        return data.last("cpue").sum(axis=0) / 4 / data.reference.cpue_target

@mse.rule("mine")
def mine(estimate, previous, sign=1):
    return sign * estimate.f_target * np.sqrt(estimate.status)
"""


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    home, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        processes.append(
            subprocess.Popen(
                [*command, "--dashboard-address", "127.0.0.1:0"],
                cwd=home,
                stderr=subprocess.DEVNULL,
            )
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        for _ in range(2):
            start("worker", "--scheduler-file", "scheduler.json", "--nthreads", "1", "--no-nanny")
        deadline, file = time.monotonic() + 90, home / "scheduler.json"
        while not (file.exists() and file.read_text(encoding="utf-8").endswith("}")):
            assert time.monotonic() < deadline
            time.sleep(0.1)
        with Client(
            json.loads(file.read_text(encoding="utf-8"))["address"], set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=90)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def experiment(study):
    def write(**rule):
        procedure = {"estimator": {"kind": "slow"}, "rule": {"kind": "mine", **rule}}
        path = study(procedure=procedure, files={"plugin.py": PLUGIN}, replicates=200)
        return path, path.parent / "plugin.py"

    return write


def test_the_command_runs_on_a_scheduler(dask, cli, tmp_path):
    address = dask[0].scheduler.address
    cli(
        "run",
        "anchovy",
        "--replicates",
        50,
        "--out",
        tmp_path,
        "--scheduler",
        address,
        "--no-report",
    )
    with mse.open_result(tmp_path) as result:
        assert_same_numbers(result, mse.run("anchovy", replicates=50))


def test_a_faulty_rule_on_a_worker_is_named(dask, experiment):
    path, plugin = experiment(sign=-1)
    with pytest.raises(mse.InputError, match="step 4.*'mine' returned a negative"):
        mse.run(path, plugins=[plugin], scheduler=dask[0])


def test_a_worker_of_another_version_is_refused():
    with pytest.raises(mse.InputError, match="same version"):
        cluster.run_on_worker(b"", fingerprint.engine() + "x")


def test_killing_a_worker_mid_run_changes_no_number(dask, experiment):
    (client, workers), (path, plugin) = dask, experiment()
    study = load_experiment(path, plugins=[plugin])
    plugin.unlink()  # so the workers cannot be reading it

    def kill_halfway(done, total):
        if done == total // 2:
            workers[0].kill()

    remote = run_experiment(study, scheduler=client, progress=kill_halfway)
    assert workers[0].wait(10) is not None and len(client.nthreads()) == 1
    assert_same_numbers(remote, run_experiment(study))
