"""Times one query of dp_accounting, at its default grid. Reads the case as JSON from stdin."""

import json
import statistics
import sys
import time

import dp_accounting
from dp_accounting.pld import PLDAccountant


def event(segments):
    return dp_accounting.ComposedDpEvent(
        [
            dp_accounting.SelfComposedDpEvent(
                dp_accounting.PoissonSampledDpEvent(
                    segment["samplingRate"],
                    dp_accounting.GaussianDpEvent(segment["noiseMultiplier"]),
                ),
                segment["steps"],
            )
            for segment in segments
        ]
    )


def epsilon(query):
    return PLDAccountant().compose(event(query["segments"])).get_epsilon(query["delta"])


def noise_multiplier(query):
    return dp_accounting.calibrate_dp_mechanism(
        PLDAccountant,
        lambda sigma: event([{**query, "noiseMultiplier": sigma}]),
        query["epsilon"],
        query["delta"],
        # A close bracket spares the peer its slow, low-noise trials.
        dp_accounting.ExplicitBracketInterval(0.7, 2.0),
        tol=1e-5,
    )


def main():
    case = json.load(sys.stdin)
    query = case["query"]
    solve = epsilon if "segments" in query else noise_multiplier
    epsilon({"segments": [{"noiseMultiplier": 2, "samplingRate": 0.01, "steps": 9}], "delta": 1e-5})
    times = []
    for _ in range(case["runs"]):
        start = time.perf_counter()
        value = solve(query)
        times.append(1000 * (time.perf_counter() - start))
    print(json.dumps({"ms": statistics.median(times), "value": float(value)}))


if __name__ == "__main__":
    main()
