"""Settings that depend on the moment or the machine."""

import os
import secrets


def seed_or_fresh(seed: int | None = None) -> int:
    """A fresh one is short enough to be typed again."""
    return secrets.randbelow(10**9) if seed is None else seed


def threads_or_all(threads: int | None) -> int:
    """On a cluster, a job may use only some of its machine's processors."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (allowed or 1) if threads is None else threads
