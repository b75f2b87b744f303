"""Timing peers side by side."""

import os
import time

# On a busy machine, CLOCK=process_time counts only this process, on all its threads.
clock = getattr(time, os.environ.get("CLOCK", "perf_counter"))


def best_times(contenders, rounds):
    """The least time of each function. They take turns, so that a busy spell hits them all."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, function in contenders.items():
            start = clock()
            function()
            best[name] = min(best[name], clock() - start)
    return best
