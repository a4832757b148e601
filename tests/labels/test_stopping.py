"""Ctrl-C reaches work in other threads, and nothing waits for work that cannot hear it."""

import signal
import sys
import threading
import time
import traceback

import numpy as np
import pytest
import xarray as xr

from xmarss.core.jit import compiler
from xmarss.core.model.interrupts import checkpoint
from xmarss.labels.running import bridge

PATIENCE = 30  # seconds that a failing test waits; a passing one waits for nothing
Y = xr.Variable(("member", "time"), np.ones((1, 3)))


def press_ctrl_c():
    main = threading.main_thread().ident
    # A pool that is interrupted as it starts a thread loses track of it, and the process then never ends.
    while any(frame.f_code.co_name == "submit" for frame, _ in traceback.walk_stack(sys._current_frames()[main])):
        time.sleep(0.001)
    signal.pthread_kill(main, signal.SIGINT)


@pytest.fixture(autouse=True)
def _restore_the_handler():
    earlier = signal.getsignal(signal.SIGINT)
    yield
    signal.signal(signal.SIGINT, earlier)


def apply(function, y, states=1):
    inputs, outputs = {"y": bridge.Input(y, ("time",))}, {"y": bridge.Output(("time",))}
    return bridge.apply(function, inputs, outputs, {**y.sizes, "state": states})["y"]


def unchanged(arrays):
    checkpoint()
    return arrays


class Stuck:
    """Work that is interrupted at once, cannot hear it until it is released, and then passes checkpoints."""

    def __init__(self):
        self.release, self.over, self.stopped = threading.Event(), threading.Event(), False
        self._heard = False
        signal.signal(signal.SIGINT, self._interrupt_once)

    def _interrupt_once(self, number, frame):
        if not self._heard:
            self._heard = True
            raise KeyboardInterrupt

    def __call__(self, *arguments):
        try:
            while not self._heard:  # a signal does not wake a thread that is just about to wait
                press_ctrl_c()
                time.sleep(0.01)
            self.release.wait(PATIENCE)
            for _ in range(100 * PATIENCE):
                checkpoint()
                time.sleep(0.01)
        except KeyboardInterrupt:
            self.stopped = True
            raise
        finally:
            self.over.set()

    def assert_left_behind_and_then_stopped(self):
        assert not self.over.is_set()
        self.release.set()
        assert self.over.wait(PATIENCE)
        assert self.stopped


@pytest.mark.parametrize(("lazy", "states"), [(True, 1), (False, 1000), (True, 1000)])
def test_an_interrupted_block_stops_and_later_ones_run(lazy, states):
    y, stuck = Y.chunk() if lazy else Y, Stuck()
    with pytest.raises(KeyboardInterrupt):
        apply(lambda arrays: stuck(), y, states).compute()
    stuck.assert_left_behind_and_then_stopped()
    assert apply(unchanged, y, states).equals(Y)


def test_an_interrupt_spares_the_computation_of_another_thread():
    began, go_on, results, stuck = threading.Event(), threading.Event(), [], Stuck()

    def patient(arrays):
        began.set()
        go_on.wait(PATIENCE)
        return unchanged(arrays)

    other = threading.Thread(target=lambda: results.append(apply(patient, Y.chunk()).compute()))
    other.start()
    assert began.wait(PATIENCE)
    with pytest.raises(KeyboardInterrupt):
        apply(lambda arrays: stuck(), Y.chunk()).compute()
    go_on.set()
    stuck.assert_left_behind_and_then_stopped()
    other.join()
    assert results[0].equals(Y)


def test_an_interrupt_does_not_wait_for_the_compiler(monkeypatch):
    def body(values):
        pass

    stuck = Stuck()
    monkeypatch.setattr(compiler.Kernel, "_compile", stuck)
    with pytest.raises(KeyboardInterrupt):
        compiler.kernel(body)(np.zeros((1, 1, 1)))
    stuck.assert_left_behind_and_then_stopped()
