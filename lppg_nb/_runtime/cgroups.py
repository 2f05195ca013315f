"""The limits that Linux control groups put on this process, as containers, Slurm and systemd set them."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
ROOT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """Return the least limit in bytes; infinite if there is none."""
    names = ("memory.max", "memory.limit_in_bytes")
    return min(
        (n for folder in _folders("memory") for name in names for n in _numbers(folder / name)), default=inf
    )


@cache
def cpu_quota() -> float:
    """Return the least quota in cores; infinite if there is none."""
    quotas = [inf]
    for folder in _folders("cpu"):
        older = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        pairs = (_numbers(folder / "cpu.max"), older)
        quotas += [pair[0] / pair[1] for pair in pairs if len(pair) == 2 and pair[0] > 0]
    return min(quotas)


def _folders(controller: str) -> Iterator[Path]:
    """Yield the process's own group and all above it, under either version of the interface."""
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (ROOT / (controllers and controller) / each for each in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):  # No such file, or "max".
        return []
