"""How much memory this process can still have, and the refusal of a call that needs more."""

import math
import os
import sys
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path, PurePosixPath

import psutil

from xmarss.labels.wording.advice import Remedy, remedy

_ALWAYS_FITS = 64 * 2**20
_UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}
_PROCESS = Path("/proc/self")
# By the type of file system: the files of the limit and of the usage, and the prefix of the totals in memory.stat.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
# The variables of batch systems whose product is a job's limit, and its unit in bytes.
_JOB_LIMITS = {
    ("SLURM_MEM_PER_NODE",): 2**20,
    ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"): 2**20,
    ("SLURM_MEM_PER_GPU", "SLURM_GPUS_ON_NODE"): 2**20,
    ("LSB_CG_MEMLIMIT",): 1,
    ("PBS_RESC_MEM",): 1,
}


def check(result_bytes: int, working_bytes: int, batch: Mapping[Hashable, int]) -> None:
    needed = result_bytes + working_bytes
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise refusal(
            f"This call needs {_size(needed)} of memory ({_size(result_bytes)} for its result), and "
            f"{_size(available)} is available.",
            batch,
        )


def refusal(finding: str, batch: Mapping[Hashable, int]) -> MemoryError:
    return MemoryError(
        f"{finding} " + remedy(Remedy.USE_LESS_MEMORY, max(batch, key=batch.__getitem__, default="member"))
    )


def _size(count: int) -> str:
    return f"{count / 1e9:,.{1 if count >= 1e9 else 2}f} GB"


def available_memory() -> int:
    """The bytes left under the tightest limit: the machine's, the process's, the batch job's or a cgroup's."""
    used = psutil.Process().memory_info()
    jobs = (limit - used.rss for limit in _job_limits())
    return max(0, min([int(psutil.virtual_memory().available), *_left_by_ulimit(used), *jobs, *_left_by_cgroups()]))


def _left_by_ulimit(used: object) -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    for kind, measure in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - getattr(used, measure, 0)


def _job_limits() -> Iterator[int]:
    cpus = os.environ.get("SLURM_CPUS_PER_TASK", "1")
    settings = {"SLURM_CPUS_ON_NODE": cpus, **os.environ}
    for (amount, *counts), unit in _JOB_LIMITS.items():
        try:
            limit = _in_bytes(settings[amount], unit) * math.prod(int(settings[count]) for count in counts)
        except (KeyError, ValueError):
            continue
        if limit > 0:  # zero asks for the whole node
            yield limit


def _in_bytes(amount: str, unit: int) -> int:
    if amount.endswith(tuple(_UNITS)):
        return int(amount[:-1]) * _UNITS[amount[-1]]
    return int(amount, 0) * unit  # LSF's is hexadecimal


def _left_by_cgroups() -> Iterator[int]:
    for folder, kind in _cgroups():
        limit, usage, prefix = _CGROUP_FILES[kind]
        stat = dict(line.split()[:2] for line in _read(folder / "memory.stat").splitlines() if " " in line)
        # The kernel drops cached files before it refuses memory.
        cached = sum(int(stat.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
        used = max(0, int(_read(folder / usage) or 0) - cached)
        for text in (_read(folder / limit), stat.get("hierarchical_memory_limit", "")):
            if text.isdigit():
                yield int(text) - used


def _cgroups() -> Iterator[tuple[Path, str]]:
    """The folder of this process's memory cgroup and of each one above it, as far as they are mounted."""
    own = {}
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if not system or (kind := system[0]) not in own or (kind == "cgroup" and "memory" not in system[-1].split(",")):
            continue
        root, top = mount[3:5]
        inner = own[kind].relative_to(root) if own[kind].is_relative_to(root) else PurePosixPath()
        yield from ((Path(top, level), kind) for level in (inner, *inner.parents))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape").strip()
    except OSError:
        return ""
