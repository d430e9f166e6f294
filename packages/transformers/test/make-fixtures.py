"""Writes tiny random encoders, and what Python's transformers computes for them and for MiniLM."""

import json
import pathlib

import torch
import transformers as tr

folder = pathlib.Path(__file__).parent / "fixtures"
size = dict(vocab_size=20, max_position_embeddings=10)
bert = dict(size, hidden_size=8, num_hidden_layers=2, num_attention_heads=2, intermediate_size=12)
models = {
    "bert": lambda: tr.BertModel(tr.BertConfig(**bert)),
    "roberta": lambda: tr.RobertaForSequenceClassification(
        tr.RobertaConfig(**bert, type_vocab_size=1, layer_norm_eps=1e-5)
    ).bfloat16(),
    "distilbert": lambda: tr.DistilBertForMaskedLM(
        tr.DistilBertConfig(**size, dim=8, n_layers=2, n_heads=2, hidden_dim=12)
    ).half(),
}
expected = {}
torch.manual_seed(0)
with torch.no_grad():
    for name, make in models.items():
        model = make().eval()
        for weight in model.parameters():
            weight.add_(0.3 * torch.randn_like(weight))
        model.save_pretrained(folder / name)
        pad = model.config.pad_token_id
        ids = torch.tensor([[2, 7, 7, 19, 5, 3], [2, 11, 3, pad, pad, pad]])
        hidden = model.float().base_model(ids, attention_mask=ids != pad).last_hidden_state
        expected[name] = {"ids": ids.tolist(), "hidden": hidden[ids != pad].flatten().tolist()}

    name = "sentence-transformers/all-MiniLM-L6-v2"
    texts = ["Naïve café-goers LOVED it!", "A much longer text, which is cut at twelve tokens in all."]
    batch = tr.AutoTokenizer.from_pretrained(name)(
        texts, padding="max_length", truncation=True, max_length=12, return_tensors="pt"
    )
    hidden, mask = tr.AutoModel.from_pretrained(name)(**batch).last_hidden_state, batch.attention_mask
    mean = (hidden * mask[..., None]).sum(1) / mask.sum(1, keepdim=True)
    expected["minilm"] = {"texts": texts, "ids": batch.input_ids.tolist(), "mean": mean.flatten().tolist()}

rounded = json.loads(json.dumps(expected), parse_float=lambda text: round(float(text), 7))
(folder / "expected.json").write_text(json.dumps(rounded) + "\n")
