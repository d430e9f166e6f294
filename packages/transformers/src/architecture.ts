import { checkNumber, parseStored } from '@privgrad/core';
import * as v from 'valibot';

/** The contents of a model's `config.json`. */
export type EncoderConfig = Readonly<Record<string, unknown>>;

/** What the layers need to know about an encoder. */
export type Architecture = {
  readonly family: 'bert' | 'distilbert' | 'roberta';
  readonly vocabulary: number;
  readonly width: number;
  readonly blocks: number;
  readonly heads: number;
  readonly inner: number;
  readonly positions: number;
  readonly tokenTypes: number;
  readonly epsilon: number;
  readonly padId: number;
  /** The position of the first token. RoBERTa counts from after its padding id. */
  readonly firstPosition: number;
};

const FAMILIES: Readonly<Record<string, Architecture['family']>> = {
  bert: 'bert',
  distilbert: 'distilbert',
  roberta: 'roberta',
  'xlm-roberta': 'roberta',
};

/** The numbers that a configuration may leave out. Some tools write numbers as text. */
function optionalNumbers(
  config: EncoderConfig,
  file: string,
): Record<string, number | null | undefined> {
  const text = v.pipe(v.string(), v.regex(/\d/), v.transform(Number));
  const number = v.pipe(v.union([v.number(), text]), v.number(), v.finite());
  return parseStored(
    v.object({
      pad_token_id: v.nullish(v.pipe(number, v.integer())),
      type_vocab_size: v.nullish(v.pipe(number, v.integer(), v.minValue(0))),
      layer_norm_eps: v.nullish(v.pipe(number, v.minValue(0))),
    }),
    config,
    (fault) => `${file} is damaged: ${fault}. Correct it, or fetch it again.`,
  );
}

/** Reads a configuration, or says what in it is not supported. `file` names it in errors. */
export function architectureOf(config: EncoderConfig, file = 'config.json'): Architecture {
  const unsupported = (
    key: string,
    allowed: readonly unknown[],
    value = config?.[key] ?? allowed[0],
  ): void => {
    if (allowed.includes(value)) return;
    throw new Error(
      `A model whose ${key} is ${String(value)} is not supported. Use one with ${allowed.join(', ')}.`,
    );
  };
  unsupported('model_type', Object.keys(FAMILIES), config?.model_type ?? 'missing');
  unsupported('hidden_act', ['gelu']);
  unsupported('activation', ['gelu']);
  unsupported('position_embedding_type', ['absolute']);
  unsupported('is_decoder', [false]);
  const family = FAMILIES[config.model_type as string];
  const distilled = family === 'distilbert';
  const size = (usual: string, inDistilled = usual): number => {
    const key = distilled ? inDistilled : usual;
    return checkNumber(`${key} in ${file}`, config[key], {
      whole: true,
      above: 0,
      hint: 'Correct the file, or fetch it again.',
    });
  };
  const given = optionalNumbers(config, file);
  const padId = given.pad_token_id ?? (family === 'roberta' ? 1 : 0);
  return {
    family,
    vocabulary: size('vocab_size'),
    width: size('hidden_size', 'dim'),
    blocks: size('num_hidden_layers', 'n_layers'),
    heads: size('num_attention_heads', 'n_heads'),
    inner: size('intermediate_size', 'hidden_dim'),
    positions: size('max_position_embeddings'),
    tokenTypes: distilled ? 0 : (given.type_vocab_size ?? 2),
    epsilon: given.layer_norm_eps ?? 1e-12,
    padId,
    firstPosition: family === 'roberta' ? padId + 1 : 0,
  };
}

/** The parts of one block. */
export type BlockPart = 'query' | 'key' | 'value' | 'mix' | 'mixNorm' | 'widen' | 'narrow' | 'norm';

const BERT_PARTS: Readonly<Record<BlockPart, string>> = {
  query: 'attention.self.query',
  key: 'attention.self.key',
  value: 'attention.self.value',
  mix: 'attention.output.dense',
  mixNorm: 'attention.output.LayerNorm',
  widen: 'intermediate.dense',
  narrow: 'output.dense',
  norm: 'output.LayerNorm',
};

const DISTILBERT_PARTS: typeof BERT_PARTS = {
  query: 'attention.q_lin',
  key: 'attention.k_lin',
  value: 'attention.v_lin',
  mix: 'attention.out_lin',
  mixNorm: 'sa_layer_norm',
  widen: 'ffn.lin1',
  narrow: 'ffn.lin2',
  norm: 'output_layer_norm',
};

/** What a part of a block is called in a safetensors file. */
export function storedName({ family }: Architecture, block: number, part: BlockPart): string {
  return family === 'distilbert'
    ? `transformer.layer.${block}.${DISTILBERT_PARTS[part]}`
    : `encoder.layer.${block}.${BERT_PARTS[part]}`;
}
