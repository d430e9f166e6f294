"""The recipe `fine-tune` by BiTFiT, with the same split and settings, in Opacus: `fine_tune.py FILE`."""

import json
import sys

import opacus
import torch
import transformers
from models import Classifier, train_biases

NAME = "sentence-transformers/all-MiniLM-L6-v2"

with open(sys.argv[1], encoding="utf8") as file:
    header, *rows = [line.rstrip("\n").split("\t") for line in file if line.strip()]
texts, labels = ([row[header.index(name)] for row in rows] for name in ["text", "label"])
tokenizer = transformers.AutoTokenizer.from_pretrained(NAME)
x = tokenizer(texts, padding="max_length", truncation=True, max_length=32, return_tensors="pt").input_ids
y = torch.tensor([sorted(set(labels)).index(label) for label in labels])
test = torch.arange(len(y)) % 5 == 0

encoder = transformers.AutoModel.from_pretrained(
    NAME, add_pooling_layer=False, hidden_dropout_prob=0, attention_probs_dropout_prob=0
)
model = train_biases(Classifier(encoder, len(set(labels)))).train()
optimizer = torch.optim.Adam([p for p in model.parameters() if p.requires_grad], lr=5e-3)
loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(x[~test], y[~test]), 200)
model, optimizer, loader = opacus.PrivacyEngine().make_private_with_epsilon(
    module=model, optimizer=optimizer, data_loader=loader,
    target_epsilon=8, target_delta=1e-5, epochs=3, max_grad_norm=0.1,
)
for _ in range(3):
    for ids, classes in loader:
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(ids), classes).backward()
        optimizer.step()
with torch.no_grad():
    accuracy = (model.eval()(x[test]).argmax(1) == y[test]).float().mean().item()
print(json.dumps({"accuracy": accuracy, "noiseMultiplier": optimizer.noise_multiplier}))
