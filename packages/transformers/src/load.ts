import { Tokenizer } from '@huggingface/tokenizers';
import { parseStored, withCode } from '@privgrad/core';
import * as tf from '@tensorflow/tfjs';
import * as v from 'valibot';
import { type EncoderConfig, architectureOf } from './architecture';
import { type Built, type EncoderOptions, build } from './create';
import { type ReadFile, filesOf, writeFiles } from './files';
import { parseSafetensors, serializeSafetensors } from './safetensors';
import { loadWeights, plainNames, storeWeights } from './weights';

/** Options of {@link loadEncoder}. */
export interface LoadEncoderOptions extends EncoderOptions {
  /** Where Node keeps downloads; `~/.cache/privgrad` unless set. */
  readonly cacheFolder?: string;
}

/** A pretrained encoder with its tokenizer. */
export interface Encoder {
  /** Not compiled. Its layers are `encoder` and, with `classes`, `classifier`. */
  readonly model: tf.LayersModel;
  /** Token ids, of shape [texts, maxLength]. Each row depends on its own text alone. */
  tokenize(texts: readonly string[]): tf.Tensor2D;
  /** The model as it stands, as the files of a Hugging Face model, by name. */
  files(): Map<string, Uint8Array>;
  /** Writes those files to a folder, from which `loadEncoder` reads the head too. Node only. */
  save(folder: string): void;
}

/** What a saved `config.json` says about the head. */
interface SavedHead extends Pick<EncoderOptions, 'classes' | 'maxLength' | 'pooling'> {
  readonly version: number;
}

const VERSION = 1;
const TOKENIZER_FILES = ['tokenizer.json', 'tokenizer_config.json'];

async function required(read: ReadFile, source: string, name: string): Promise<Uint8Array> {
  const bytes = await read(name);
  if (bytes) return bytes;
  throw new Error(`${source} has no ${name}. Give a model with config.json and model.safetensors.`);
}

function parseJson(bytes: Uint8Array, name: string): EncoderConfig {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    const message = `${name} is cut short or is not JSON. Fetch it again.`;
    throw withCode('PRIVGRAD_DAMAGED', new Error(message));
  }
}

/** The options that `save` recorded in a `config.json`; none for a model from elsewhere. */
function savedOptions(config: EncoderConfig, source: string): EncoderOptions {
  if (config.privgrad === undefined) return {};
  const damaged = (fault: string): string =>
    `config.json of ${source} is damaged: ${fault}. Restore it, or save the encoder again.`;
  const atLeast = (least: number): v.GenericSchema<number> =>
    v.pipe(v.number(), v.integer(), v.minValue(least));
  const versioned = v.object({ privgrad: v.object({ version: v.optional(atLeast(1), VERSION) }) });
  if (parseStored(versioned, config, damaged).privgrad.version > VERSION) {
    const message = `${source} was saved by a newer privgrad. Upgrade to load it.`;
    throw withCode('PRIVGRAD_NEWER_FORMAT', new Error(message));
  }
  // Unknown fields are passed on, for `build` to refuse as unknown options.
  const head = v.looseObject({
    classes: v.optional(atLeast(2)),
    maxLength: atLeast(2),
    pooling: v.picklist(['mean', 'first', 'none']),
  });
  const { privgrad } = parseStored(v.object({ privgrad: head }), config, damaged);
  delete privgrad.version;
  return privgrad;
}

function tokenizerOf(
  files: ReadonlyMap<string, Uint8Array>,
  { maxLength, architecture }: Built,
): Encoder['tokenize'] {
  let tokenizer: Tokenizer | undefined;
  return (texts) => {
    if (!Array.isArray(texts) || texts.some((text) => typeof text !== 'string')) {
      throw new TypeError('tokenize takes an array of strings.');
    }
    const [main, settings = {}] = TOKENIZER_FILES.map(
      (name) => files.get(name) && parseJson(files.get(name)!, name),
    );
    if (!main)
      throw new Error('The model has no tokenizer.json. Add one to its folder, or pass token ids.');
    tokenizer ??= new Tokenizer(main, settings);
    const ids = new Int32Array(texts.length * maxLength).fill(architecture.padId);
    texts.forEach((text, row) => {
      const all: number[] = tokenizer!.encode(text).ids;
      // A text that is cut keeps its closing token.
      ids.set(
        all.length > maxLength ? [...all.slice(0, maxLength - 1), all.at(-1)!] : all,
        row * maxLength,
      );
    });
    return tf.tensor2d(ids, [texts.length, maxLength], 'int32');
  };
}

/**
 * Loads a BERT, MiniLM, DistilBERT or RoBERTa encoder from a folder, or by its name on the Hugging
 * Face hub. The pretrained weights are treated as public.
 */
export async function loadEncoder(
  source: string,
  options: LoadEncoderOptions = {},
): Promise<Encoder> {
  const { cacheFolder, ...wanted } = options;
  const read = filesOf(source, cacheFolder);
  const config = parseJson(await required(read, source, 'config.json'), `config.json of ${source}`);
  // The configuration is checked before the large download of the weights.
  architectureOf(config, `config.json of ${source}`);
  const saved = savedOptions(config, source);
  const bytes = await required(read, source, 'model.safetensors');
  const tensors = plainNames(parseSafetensors(bytes, `model.safetensors of ${source}`));
  const extras = new Map<string, Uint8Array>();
  for (const name of TOKENIZER_FILES) {
    const file = await read(name);
    if (file) extras.set(name, file);
  }

  const settings = { ...saved, ...wanted };
  const built = build(config, settings);
  const { model, encoder, head, maxLength, pooling } = built;
  try {
    loadWeights(encoder, tensors);
    if (saved.classes && saved.classes === settings.classes) loadWeights(head, tensors);
  } catch (error) {
    model.dispose();
    throw error;
  }
  // BERT's pooler is not used here, but Python expects to find it.
  const pooler = [...tensors]
    .filter(([name]) => name.startsWith('pooler.'))
    .map(([name, tensor]) => [name, { ...tensor, bytes: new Uint8Array(tensor.bytes) }] as const);

  const files = (): Map<string, Uint8Array> => {
    const privgrad: SavedHead = { version: VERSION, classes: settings.classes, maxLength, pooling };
    const described = {
      ...config,
      architectures: undefined,
      torch_dtype: undefined,
      dtype: 'float32',
      privgrad,
    };
    const weights = new Map([...storeWeights(encoder), ...storeWeights(head), ...pooler]);
    return new Map([
      ['config.json', new TextEncoder().encode(JSON.stringify(described, null, 2))],
      ['model.safetensors', serializeSafetensors(weights)],
      ...extras,
    ]);
  };
  return {
    model,
    tokenize: tokenizerOf(extras, built),
    files,
    save: (folder) => writeFiles(folder, files()),
  };
}
