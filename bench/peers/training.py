"""Opacus or plain PyTorch as a contender: `training.py CASE peer|peerPlain`.

The peer gets its best: every core, batches gathered straight from tensors, its default (not
cryptographic) noise, and whichever gradient mode and memory layout is fastest for the case.
"""

import os
import statistics
import subprocess
import sys
import warnings

import opacus
import torch
from contender import serve, time_steps
from models import CASES
from torch import nn

BATCHES_OF_DATA = 32
MODES = ["hooks", "ghost", "functorch", "ew"]

warnings.simplefilter("ignore")
torch.set_flush_denormal(True)
torch.set_num_threads(int(os.environ.get("PRIVGRAD_THREADS", os.cpu_count())))
name, role, *chosen = sys.argv[1:]
build, inputs, classes, batch_size = CASES[name]
rows = BATCHES_OF_DATA * batch_size
x, y = inputs(rows), torch.randint(classes, (rows,))


def make_step(mode, layout):
    model, criterion = build(mode != "plain"), nn.CrossEntropyLoss()
    if layout == "channels_last":
        model = model.to(memory_format=torch.channels_last)
    trained = [p for p in model.parameters() if p.requires_grad]
    optimizer = torch.optim.SGD(trained, lr=0.01)
    if mode != "plain":
        loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(x, y), batch_size)
        model, optimizer, *rest = opacus.PrivacyEngine().make_private(
            module=model, optimizer=optimizer, criterion=criterion, data_loader=loader,
            noise_multiplier=1.0, max_grad_norm=1.0, grad_sample_mode=mode,
        )
        if mode == "ghost":
            criterion = rest[0]

    def step():
        if mode == "plain":
            batch = torch.randint(rows, (batch_size,))
        else:
            batch = (torch.rand(rows) < batch_size / rows).nonzero()[:, 0]
        optimizer.zero_grad(set_to_none=True)
        criterion(model(x.index_select(0, batch)), y[batch]).backward()
        optimizer.step()

    return step


def fastest():
    """Each way is tried twice, so that one slow spell of the machine cannot rule out the best."""
    speeds = {}
    for mode in 2 * (MODES if role == "peer" else ["plain"]):
        for layout in ["contiguous"] + ["channels_last"] * (x.dim() == 4):
            try:
                step = make_step(mode, layout)
                speed = statistics.median(time_steps(step, 1))
                speeds[mode, layout] = min(speed, speeds.get((mode, layout), speed))
            except Exception as error:  # Not every mode supports every layer.
                print(f"{name}: no {mode} mode ({type(error).__name__})", file=sys.stderr)
    return min(speeds, key=speeds.get)


if chosen == ["choose"]:
    print(*fastest())
    sys.exit()

mode, layout = "plain", "contiguous"
if role == "peer" or x.dim() == 4:
    # The trials run in another process, so that they do not count in this one's peak memory.
    trial = subprocess.run([sys.executable, *sys.argv, "choose"], stdout=subprocess.PIPE, check=True)
    mode, layout = trial.stdout.decode().split()[-2:]
label = f"Opacus {opacus.__version__} on PyTorch {torch.__version__}, {mode} mode, {layout}"
serve(make_step(mode, layout), label)
