"""The other end of bench/src/contender.ts."""

import json
import resource
import sys
import time


def time_steps(step, seconds):
    step()  # As for our own contenders, every timed step follows another.
    times, end = [], time.perf_counter() + seconds
    while len(times) < 2 or time.perf_counter() < end:
        start = time.perf_counter()
        step()
        times.append(1000 * (time.perf_counter() - start))
    return times


def serve(step, label):
    time_steps(step, 3)
    print(json.dumps({"label": label}), flush=True)
    for line in sys.stdin:
        times = time_steps(step, float(line))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        print(json.dumps({"times": times, "peakMb": megabytes}), flush=True)
