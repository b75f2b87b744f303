"""The limit on the memory that a recording may take."""

import os


def memory_limit() -> int:
    """Return the most bytes that a recording may take: half of the machine's memory, or 8 GB if unknown."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError):  # Windows has no sysconf
        return 8 * 10**9


def require_memory(size: float, advice: str) -> None:
    """Raise ValueError, ending with `advice`, if a recording of `size` bytes would exceed the limit."""
    limit = memory_limit()
    if size > limit:
        raise ValueError(
            f"the recording would take {size / 1e9:,.1f} GB, over the limit of {limit / 1e9:,.1f} GB "
            f"(half of this machine's memory). {advice}"
        )
