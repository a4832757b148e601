"""The tightest limit on memory counts, and running out of it gets the usual advice."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr

from xmarss.labels.running import bridge, memory

MB = 2**20


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Write the files of a machine with 8,000 MB free, on which this process takes 100."""
    for name in [name for names in memory._JOB_LIMITS for name in names] + ["SLURM_CPUS_PER_TASK"]:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "_left_by_ulimit", lambda used: [])
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8000 * MB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: SimpleNamespace(rss=100 * MB))

    def write(files):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(f"{content}\n")

    return write


@pytest.mark.parametrize(
    ("variables", "left"),
    [
        ({}, 8000),
        ({"SLURM_MEM_PER_NODE": "500"}, 400),
        ({"SLURM_MEM_PER_NODE": "2G"}, 1948),
        ({"SLURM_MEM_PER_NODE": "50"}, 0),
        ({"SLURM_MEM_PER_NODE": "0"}, 8000),
        ({"SLURM_MEM_PER_NODE": "much"}, 8000),
        ({"SLURM_MEM_PER_NODE": "64000"}, 8000),
        ({"SLURM_MEM_PER_CPU": "300"}, 200),
        ({"SLURM_MEM_PER_CPU": "300", "SLURM_CPUS_PER_TASK": "2"}, 500),
        ({"SLURM_MEM_PER_CPU": "300", "SLURM_CPUS_PER_TASK": "2", "SLURM_CPUS_ON_NODE": "4"}, 1100),
        ({"SLURM_MEM_PER_GPU": "300", "SLURM_GPUS_ON_NODE": "2"}, 500),
        ({"LSB_CG_MEMLIMIT": "0x40000000"}, 924),
        ({"PBS_RESC_MEM": "1073741824"}, 924),
    ],
)
def test_a_batch_jobs_limit_counts(machine, monkeypatch, variables, left):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory.available_memory() == left * MB


def test_the_tightest_of_nested_cgroups_counts_less_what_is_used(machine, tmp_path):
    machine(
        {
            "cgroup": "0::/job/step/task",
            "mountinfo": f"30 1 0:26 / {tmp_path}/fs rw shared:4 - cgroup2 cgroup2 rw",
            "fs/job/memory.max": 2000 * MB,
            "fs/job/memory.current": 1900 * MB,
            "fs/job/memory.stat": f"anon {1600 * MB}\nactive_file {100 * MB}\ninactive_file {200 * MB}",
            "fs/job/step/memory.max": 1000 * MB,
            "fs/job/step/memory.current": 100 * MB,
            "fs/job/step/task/memory.max": "max",
            "fs/other/memory.max": MB,
        }
    )
    assert memory.available_memory() == 400 * MB


@pytest.mark.parametrize(("root", "folder"), [("/", "fs/box/job"), ("/box", "fs/job"), ("/elsewhere", "fs")])
def test_a_cgroup_of_version_1_is_found_wherever_it_is_mounted(machine, tmp_path, root, folder):
    machine(
        {
            "cgroup": "5:cpu:/\n4:blkio,memory:/box/job\n0::/",
            "mountinfo": f"31 1 0:27 {root} {tmp_path}/fs rw - cgroup cgroup rw,blkio,memory",
            f"{folder}/memory.limit_in_bytes": 1000 * MB,
            f"{folder}/memory.usage_in_bytes": 500 * MB,
            f"{folder}/memory.stat": f"inactive_file 0\ntotal_inactive_file {200 * MB}",
        }
    )
    assert memory.available_memory() == 700 * MB


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds a process to these limits")
def test_a_call_beyond_a_ulimit_is_refused_before_it_starts():
    script = """
import resource, numpy as np, psutil, xarray as xr, xmarss, xmarss.analyses.residuals
y, model = xr.DataArray(np.zeros((200, 400)), dims=("time", "site")), xmarss.model(site=400, state=1)
for kind, measure in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
    usual = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), measure) + 200_000_000, usual[1]))
    try:
        y.marss.residuals(model)
    except MemoryError as error:
        print(error)
    resource.setrlimit(kind, usual)
"""
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert printed.count("for its result), and 0.") == printed.count("covariance=False") == 2


@pytest.mark.parametrize("lazy", [False, True])
def test_memory_that_runs_out_in_mid_call_gets_the_usual_advice(lazy):
    y = xr.Variable(("run", "time"), np.zeros((2, 3)))
    inputs = {"y": bridge.Input(y.chunk() if lazy else y, ("time",))}
    with pytest.raises(MemoryError, match=r"Unable to allocate.*chunk\(run=100\)"):
        bridge.apply(lambda arrays: np.empty(2**58), inputs, {"y": bridge.Output(())}, y.sizes)["y"].compute()
