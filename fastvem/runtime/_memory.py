"""How much memory this process can still take."""

from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")


def available_memory() -> int:
    """Bytes: the machine's free memory, or less inside a container or a batch job."""
    return min([psutil.virtual_memory().available, *_cgroup_allowances()])


def _cgroup_allowances() -> list[int]:
    try:
        groups = [line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return []
    allowances = []
    for _, controllers, group in groups:
        if controllers not in ("", "memory"):
            continue
        limit, used = ("memory.limit_in_bytes", "total_rss") if controllers else ("memory.max", "anon")
        own = Path(group.lstrip("/"))
        for folder in (_CGROUP / controllers / each for each in (own, *own.parents)):
            try:
                # File caches count as use too, but the kernel drops them before it kills.
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                allowances.append(int((folder / limit).read_text()) - int(usage[used]))
            except (OSError, ValueError, KeyError):
                continue
    return allowances
