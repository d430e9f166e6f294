"""jax_privacy as a contender: `training_jax.py mlp|cnn`.

The peer gets its best: one compiled step, batches of a fixed size with no padding, JAX's default (not
cryptographic) noise, and whichever microbatch size is fastest.
"""

import statistics
import sys
from importlib.metadata import version

import jax
import jax.numpy as jnp
import jax_privacy
import optax
from contender import serve, time_steps

BATCH, ROWS = 256, 32 * 256


def mlp(p, x):
    return jax.nn.relu(x @ p[0] + p[1]) @ p[2] + p[3]


def cnn(p, x):
    for kernel, bias, padding in [(p[0], p[1], 2), (p[2], p[3], 0)]:
        x = jax.lax.conv_general_dilated(
            x, kernel, (2, 2), [(padding, padding)] * 2, dimension_numbers=("NHWC", "HWIO", "NHWC")
        )
        x = jnp.tanh(x + bias)
        x = jnp.maximum(x[:, 1:], x[:, :-1])
        x = jnp.maximum(x[:, :, 1:], x[:, :, :-1])
    return jnp.tanh(x.reshape(len(x), -1) @ p[4] + p[5]) @ p[6] + p[7]


forward, row, kernels = {
    "mlp": (mlp, (784,), [(784, 1000), (1000, 10)]),
    "cnn": (cnn, (28, 28, 1), [(8, 8, 1, 16), (4, 4, 16, 32), (512, 32), (32, 10)]),
}[sys.argv[1]]
key = jax.random.key(0)
x, y = jax.random.uniform(key, (ROWS, *row)), jax.random.randint(key, (ROWS,), 0, 10)


def loss(p, inputs, classes):
    return optax.softmax_cross_entropy_with_integer_labels(forward(p, inputs), classes).mean()


def make_step(microbatch):
    clipped = jax_privacy.clipped_grad(
        loss, l2_clip_norm=1.0, batch_argnums=(1, 2), microbatch_size=microbatch
    )

    @jax.jit
    def update(p, key, x, y):
        key, pick, *noise = jax.random.split(key, 2 + len(p))
        batch = jax.random.randint(pick, (BATCH,), 0, ROWS)
        sums = clipped(p, x[batch], y[batch])
        noisy = [total + jax.random.normal(k, total.shape) for total, k in zip(sums, noise)]
        return [w - 0.01 / BATCH * g for w, g in zip(p, noisy)], key

    pairs = [(0.03 * jax.random.normal(key, shape), jnp.zeros(shape[-1])) for shape in kernels]
    state = [[weight for pair in pairs for weight in pair], key]

    def step():
        state[:] = jax.block_until_ready(update(*state, x, y))

    step()
    return step


steps = {size: make_step(size) for size in [None, 64, 16, 4]}
best = min(steps, key=lambda size: statistics.median(time_steps(steps[size], 0.5)))
serve(steps[best], f"jax_privacy {version('jax_privacy')}, microbatches of {best or BATCH}")
