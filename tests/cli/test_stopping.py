"""Ctrl-C ends the command with code 130, whatever it is doing, and leaves the earlier output."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

# The stand-in for the work never returns, so the process can end only by not waiting for it.
SCRIPT = """
import signal, threading, time
from xmarss.cli import app, running
from xmarss.io.atomic import replacing

def run(job):
    threading.Thread(target=time.sleep, args=[1000]).start()
    with replacing(job.common.output) as draft:
        draft.write_text("half")
        if {deaf}:
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # as within a long call of compiled code
        print(flush=True)
        time.sleep(1000)

signal.signal(signal.SIGINT, signal.default_int_handler)
running.run = run
app.main()
"""


@pytest.mark.parametrize("deaf", [False, True])
def test_ctrl_c_waits_for_no_thread_and_no_call(deaf):
    Path("out.nc").write_text("earlier")
    Path(".out.nc.another_run.partial").mkdir()
    before = set(Path().iterdir())
    command = [sys.executable, "-c", SCRIPT.format(deaf=deaf), "fit", "in.nc", "-o", "out.nc"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            error = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, error.count("\n"), "Interrupted" in error) == (130, 1, True)
    assert (set(Path().iterdir()), Path("out.nc").read_text()) == (before, "earlier")
