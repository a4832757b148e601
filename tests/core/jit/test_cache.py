"""The cache of compiled code never stops or corrupts a run."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

import xmarss
from xmarss.core.jit import cache
from xmarss.core.jit.compiler import kernel

# The core alone, which spares importing xarray. It prints a sum, and whether that had to be compiled.
SCRIPT = """
import sys, types
sys.modules["xmarss"] = package = types.ModuleType("xmarss")
package.__path__ = [sys.argv[1]]
import numpy as np
from numba.core import event
from xmarss.core.linalg.algebra import total
with event.install_recorder("numba:compile") as compiled:
    print(total(np.arange(4.0).reshape(1, 4, 1)).item(), "compiled" if compiled.buffer else "loaded")
"""


def double(values, out):
    out[0] = 2.0 * values[0]


def compiles():
    """Run a kernel as a new process would, check its result, and say whether it was compiled."""
    out = np.zeros((1, 1, 1))
    with numba.core.event.install_recorder("numba:compile") as events:
        kernel(double)(np.full((1, 1, 1), 21.0), out)
    assert out.item() == 42
    return bool(events.buffer)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def files(folder):
    return sorted(path for path in Path(folder).rglob("*") if path.is_file())


def copy_of_core(name):
    shutil.copytree(Path(xmarss.__file__).parent / "core", f"{name}/core", ignore=shutil.ignore_patterns("__pycache__"))
    return Path(name).absolute()


def start(package, **variables):
    environment = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")} | variables
    command = [sys.executable, "-B", "-c", SCRIPT, str(package)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment)


def said(process):
    return process.communicate(timeout=200)[0].strip()


def test_numbas_insides_are_as_the_cache_expects():
    advice = f"Numba {numba.__version__} has changed what xmarss/core/jit/cache.py relies on"
    assert isinstance(getattr(numba.njit(double), "_cache", None), NullCache), advice
    for method in ("load_overload", "save_overload"):
        assert len(inspect.signature(getattr(NullCache, method)).parameters) == 3, advice
    assert {"_reduce", "_rebuild", "codegen", "library"} <= set(dir(CompileResult)), advice
    assert len(numba.njit(double).targetctx.codegen().magic_tuple()) == 3, advice


@pytest.mark.parametrize(
    "damage",
    [lambda code: b"", lambda code: code[:100], lambda code: code[:999] + bytes([code[999] ^ 1]) + code[1000:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_file_is_compiled_again_and_mended(folder, damage):
    assert [compiles(), compiles()] == [True, False]
    [file] = files(folder)
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_a_folder_in_place_of_the_file_is_passed_over(folder):
    compiles()
    [file] = files(folder)
    file.unlink()
    file.mkdir()
    assert compiles()
    assert files(folder) == []


def test_a_full_disk_leaves_no_file_and_no_error(folder):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        compiled = compiles()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert compiled
    assert files(folder) == []


def test_a_read_only_cache_is_still_read(folder, monkeypatch):
    cache.write("machine/kernel.nbc", b"code")
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # permissions do not bind root
    assert cache.read("machine/kernel.nbc") == b"code"


def test_turning_the_compiler_off_names_the_variable(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="NUMBA_DISABLE_JIT"):
        compiles()


def test_code_for_another_processor_is_kept_apart_and_never_run():
    package, shared = Path(xmarss.__file__).parent, {"NUMBA_CACHE_DIR": "cache"}
    workers = [start(package, **shared), start(package, **shared, NUMBA_CPU_NAME="generic")]
    assert [said(worker) for worker in workers] == ["6.0 compiled"] * 2
    one, other = files("cache")
    first, second = one.read_bytes(), other.read_bytes()
    one.write_bytes(second)
    other.write_bytes(first)
    assert said(start(package, **shared)) == "6.0 compiled"


def test_the_key_follows_the_content_of_the_source_and_not_its_place():
    first, second = copy_of_core("first"), copy_of_core("second")
    workers = [start(first, NUMBA_CACHE_DIR="cache") for _ in range(2)]
    assert [said(worker).split()[0] for worker in workers] == ["6.0"] * 2
    os.utime(second / "core/linalg/algebra.py", (0, 0))
    assert said(start(second, NUMBA_CACHE_DIR="cache")) == "6.0 loaded"
    # The kernel's module imports the first through others, the second itself, and the last not at all.
    for module, outcome in (("jit/signature", "compiled"), ("linalg/small", "compiled"), ("model/checks", "loaded")):
        with (second / f"core/{module}.py").open("a") as file:
            file.write("CACHE_LINE = 128\n")
        assert said(start(second, NUMBA_CACHE_DIR="cache")) == f"6.0 {outcome}"


def test_with_nowhere_to_write_each_process_compiles_for_itself():
    package = copy_of_core("package")
    blocked = package / "core/jit/__pycache__"
    blocked.touch()  # a file in the way stops even root from making folders
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert said(start(package, **nowhere)) == "6.0 compiled"
    assert list(Path().rglob("*.nbc")) == []
