"""The cases of bench/src/cases.ts, for PyTorch."""

import torch
from opacus.layers import DPLSTM
from torch import nn
from torch.nn import functional as F


def mlp(private):
    return nn.Sequential(nn.Linear(784, 1000), nn.ReLU(), nn.Linear(1000, 10))


def cnn(private):
    return nn.Sequential(
        nn.Conv2d(1, 16, 8, 2, padding=2), nn.Tanh(), nn.MaxPool2d(2, 1),
        nn.Conv2d(16, 32, 4, 2), nn.Tanh(), nn.MaxPool2d(2, 1),
        nn.Flatten(), nn.Linear(512, 32), nn.Tanh(), nn.Linear(32, 10),
    )


class Lstm(nn.Module):
    def __init__(self, private):
        super().__init__()
        self.lstm = (DPLSTM if private else nn.LSTM)(28, 128, batch_first=True)
        self.head = nn.Linear(128, 10)

    def forward(self, x):
        return self.head(self.lstm(x)[0][:, -1])


class Block(nn.Module):
    """Plain linear layers and fused attention, so that every gradient mode applies."""

    def __init__(self):
        super().__init__()
        self.qkv, self.out = nn.Linear(128, 3 * 128), nn.Linear(128, 128)
        self.wide, self.narrow = nn.Linear(128, 512), nn.Linear(512, 128)
        self.first, self.second = nn.LayerNorm(128), nn.LayerNorm(128)

    def forward(self, x):
        q, k, v = self.qkv(x).unflatten(-1, (3, 4, 32)).permute(2, 0, 3, 1, 4)
        mixed = F.scaled_dot_product_attention(q, k, v).transpose(1, 2).flatten(2)
        x = self.first(x + self.out(mixed))
        return self.second(x + self.narrow(F.relu(self.wide(x))))


class Text(nn.Module):
    def __init__(self, vocabulary, width, blocks):
        super().__init__()
        self.embedding = nn.Embedding(vocabulary, width)
        self.blocks = nn.ModuleList(Block() for _ in range(blocks))
        self.head = nn.Linear(width, 2)

    def forward(self, ids):
        x = self.embedding(ids)
        for block in self.blocks:
            x = block(x)
        return self.head(x.mean(1))


class Classifier(nn.Module):
    def __init__(self, encoder, classes):
        super().__init__()
        self.encoder, self.head = encoder, nn.Linear(encoder.config.hidden_size, classes)
        nn.init.normal_(self.head.weight, std=0.02)
        nn.init.zeros_(self.head.bias)

    def forward(self, ids):
        mask = ids != 0
        hidden = self.encoder(ids, attention_mask=mask).last_hidden_state
        return self.head((hidden * mask[..., None]).sum(1) / mask.sum(1, keepdim=True))


def train_biases(model):
    for name, weight in model.encoder.named_parameters():
        weight.requires_grad = name.endswith("bias")
    return model


def minilm(private):
    """Random weights in the shape of all-MiniLM-L6-v2. Without privacy, all of them are trained."""
    from transformers import BertConfig, BertModel

    config = BertConfig(
        hidden_size=384, num_hidden_layers=6, num_attention_heads=12, intermediate_size=1536,
        hidden_dropout_prob=0, attention_probs_dropout_prob=0,
    )
    model = Classifier(BertModel(config, add_pooling_layer=False), 2)
    return train_biases(model) if private else model


def pixels(*shape):
    return lambda rows: torch.rand(rows, *shape)


def tokens(vocabulary):
    return lambda rows: torch.randint(vocabulary, (rows, 64))


# By name: the model, its inputs, the number of classes and the batch size.
CASES = {
    "mlp": (mlp, pixels(784), 10, 256),
    "cnn": (cnn, pixels(1, 28, 28), 10, 256),
    "lstm": (Lstm, pixels(28, 28), 10, 256),
    "embedding": (lambda private: Text(10_000, 64, 0), tokens(10_000), 2, 256),
    "transformer": (lambda private: Text(1000, 128, 2), tokens(1000), 2, 256),
    "minilm-bitfit": (minilm, tokens(30_522), 2, 32),
}
