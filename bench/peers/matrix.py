"""Times jax_privacy's strategy optimisers, and prints one JSON object: empty if it is missing."""

import json
import time


def timed(optimize):
    """One cold call, compilation included, and the strategy that it gave."""
    start = time.perf_counter()
    result = optimize()
    return 1000 * (time.perf_counter() - start), result


def main():
    try:
        import jax

        jax.config.update("jax_enable_x64", True)
        import numpy as np
        from jax_privacy.matrix_factorization import buffered_toeplitz, dense
    except ImportError:
        return {}

    dense_ms, matrix = timed(lambda: np.asarray(dense.optimize(512)))
    dense_loss = (matrix**2).sum(0).max() * (np.linalg.inv(matrix).cumsum(0) ** 2).sum()

    steps = 100_000
    blt_ms, blt = timed(
        lambda: jax.block_until_ready(
            buffered_toeplitz.optimize(n=steps, error="mean", min_buffers=4, max_buffers=4)
        )
    )
    column = np.asarray(blt.toeplitz_coefs(steps))
    answers = np.asarray(blt.inverse().toeplitz_coefs(steps)).cumsum()
    blt_loss = (column**2).sum() * (np.arange(steps, 0, -1) * answers**2).sum()

    return {
        "dense": {"ms": dense_ms, "loss": float(dense_loss)},
        "blt": {"ms": blt_ms, "loss": float(blt_loss)},
    }


print(json.dumps(main()))
