"""The cores and memory that this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/")
# A limit, the use that counts against it, and the part of that use which is spare file cache.
MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def usable_cores(root: Path = ROOT) -> int:
    """The cores of this process's affinity, or fewer under a cgroup's CPU quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    for group in _cgroups(root, "cpu"):
        words = _words(group / "cpu.max") or [
            *_words(group / "cpu.cfs_quota_us"),
            *_words(group / "cpu.cfs_period_us"),
        ]
        # No quota is spelled "max" in version 2, and -1 in version 1.
        if len(words) == 2 and all(word.isdigit() for word in words):
            limits.append(math.ceil(int(words[0]) / int(words[1])))
    return max(min(limits), 1)


def free_memory(root: Path = ROOT) -> float:
    """The bytes that new processes can take, within the machine and every cgroup above us."""
    limits = [math.inf]
    if (kilobytes := _entry(root / "proc/meminfo", "MemAvailable:")) is not None:
        limits.append(1024 * kilobytes)
    else:
        # macOS tells only its total, so assume that half is in use.
        with suppress(AttributeError, ValueError, OSError):
            limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2)
    for group in _cgroups(root, "memory"):
        for limit, used, spare in MEMORY_FILES:
            words = [*_words(group / limit), *_words(group / used)]
            if len(words) == 2 and all(word.isdigit() for word in words):
                cache = _entry(group / "memory.stat", spare) or 0
                limits.append(int(words[0]) - int(words[1]) + cache)
    return min(limits)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and those above it. A container may show only the topmost."""
    for line in _words(root / "proc/self/cgroup"):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            own = Path(path.lstrip("/"))
            yield from (mount / group for group in (own, *own.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(encoding="utf-8").split()
    except (OSError, ValueError):
        return []


def _entry(path: Path, name: str) -> int | None:
    words = _words(path)
    return int(words[words.index(name) + 1]) if name in words else None
