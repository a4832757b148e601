"""Long runs survive lost workers, kills, races and read-only installs."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xmarss

MODEL = xmarss.model(site=3, Q=np.eye(3) + 0.5)
COMMAND = [sys.executable, "-m", "xmarss", "residuals", "in.nc", "-m", "model.nc", "-o", "out.nc", "--overwrite"]


def write_input(members, steps):
    y = xmarss.simulate(MODEL, steps, draws=members, seed=0).observations.rename(draw="member")
    y.to_netcdf("in.nc")
    xmarss.save(MODEL, "model.nc")
    return y


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def slowly(values):
    time.sleep(0.3)
    return values


def test_a_worker_killed_in_mid_run_changes_nothing():
    y = write_input(24, 50)
    lazy = xmarss.open_observations(Path("in.nc").resolve(), chunks={"member": 3})
    lazy = lazy.copy(data=lazy.data.map_blocks(slowly)).marss.residuals(MODEL)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for(lambda: any(task.state == "memory" for task in list(cluster.scheduler.tasks.values())))
            os.kill(victim, signal.SIGKILL)
            killed.append(not Path("out.nc").exists())

        killer = threading.Thread(target=kill)
        killer.start()
        xmarss.save(lazy, "out.nc")
        killer.join()
    assert killed == [True]
    xr.testing.assert_equal(xmarss.load("out.nc"), y.marss.residuals(MODEL))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_command_killed_in_mid_write_leaves_the_earlier_output(how):
    write_input(1500, 500)
    Path("out.nc").write_text("earlier")
    with subprocess.Popen(COMMAND, stderr=subprocess.PIPE) as process:
        wait_for(lambda: any(path.stat().st_size > 1e6 for path in Path().glob(".out.nc.*.partial/*")))
        process.send_signal(how)
        assert process.wait(60) != 0
    assert Path("out.nc").read_text() == "earlier"
    assert bool(list(Path().glob(".out.nc*"))) == (how == signal.SIGKILL)


def test_the_commands_own_workers_listen_on_loopback_only():
    y, listening = write_input(30, 50), set()
    with subprocess.Popen([*COMMAND, "--workers", "2"]) as process:
        while process.poll() is None:
            try:
                family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
                listening |= {
                    link.laddr.ip for member in family for link in member.net_connections() if link.status == "LISTEN"
                }
            except psutil.Error:
                continue
            time.sleep(0.25)  # a look is costly, and the workers listen for seconds
    assert (process.returncode, listening) == (0, {"127.0.0.1"})
    xr.testing.assert_equal(xmarss.load("out.nc").cross_cov, y.marss.residuals(MODEL).cross_cov)


def test_the_command_uses_a_running_scheduler():
    y = write_input(6, 20)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        subprocess.run([*COMMAND, "--scheduler", cluster.scheduler_address], check=True, timeout=200)
        assert cluster.scheduler.transition_counter > 0
    xr.testing.assert_equal(xmarss.load("out.nc").model_z, y.marss.residuals(MODEL).model_z)


@pytest.mark.parametrize("runs", [5, pytest.param(50, marks=pytest.mark.slow)])
def test_repeated_runs_from_netcdf_to_netcdf_never_hang(runs):
    write_input(24, 20)
    script = f"""
import xmarss
for _ in range({runs}):
    y = xmarss.open_observations("in.nc", chunks=dict(member=2))
    xmarss.save(y.marss.residuals(xmarss.load("model.nc")), "out.nc")
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=200, env=os.environ | {"DASK_NUM_WORKERS": "8"})
    assert xmarss.load("out.nc").sizes["member"] == 24


def test_a_file_of_strings_can_be_opened_again_and_again():
    xmarss.tutorial.load("nyc_weather").sel(time="2013-05").to_netcdf("in.nc")
    script = """
import xmarss
first, second = (xmarss.load("in.nc", chunks={}) for _ in range(2))
for _ in range(8):
    first.close()
    first, second = second, xmarss.load("in.nc", chunks={})
    xmarss.open_observations("in.nc", "temp").compute()
"""
    assert subprocess.run([sys.executable, "-c", script], check=False, timeout=200).returncode == 0
