import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, it } from 'vitest';
import { expectRefusedOrHarmless } from '../../../test/support/damage';
import { loadEncoder } from '../src';
import { parseSafetensors } from '../src/safetensors';
import config from './fixtures/saved-1/config.json';

const folder = mkdtempSync(join(tmpdir(), 'privgrad-'));
afterAll(() => rmSync(folder, { recursive: true }));
cpSync(fileURLToPath(new URL('fixtures/saved-1', import.meta.url)), folder, { recursive: true });

it("a saved encoder's config with one damaged field is refused, or read as before", async () => {
  async function read(json) {
    writeFileSync(join(folder, 'config.json'), JSON.stringify(json));
    const { model } = await loadEncoder(folder);
    const layers = model.layers.map((layer) => layer.getConfig());
    model.dispose();
    return JSON.stringify(layers);
  }
  const used = /^(model_type|hidden_(act|size)|.*_size|num_|max_|layer_norm|pad_|is_dec|privgrad)/;
  const lean = Object.fromEntries(Object.entries(config).filter(([key]) => used.test(key)));
  await expectRefusedOrHarmless(
    { ...lean, privgrad: { ...config.privgrad, pooling: 'first' } },
    read,
    {
      message: /config\.json of .*(fetch it|save the encoder) again|is not supported/,
      valid: /^privgrad(\.classes)? → removed/,
    },
  );
});

it('a safetensors header with one damaged field is refused', async () => {
  function read(header) {
    const json = Buffer.from(JSON.stringify(header));
    const length = Buffer.alloc(8);
    length.writeBigUInt64LE(BigInt(json.length));
    const data = readFileSync(join(folder, 'model.safetensors')).subarray(-20);
    return parseSafetensors(Buffer.concat([length, json, data]), 'model.safetensors');
  }
  const header = {
    __metadata__: { format: 'pt' },
    weight: { dtype: 'F32', shape: [1, 3], data_offsets: [0, 12] },
    ids: { dtype: 'I64', shape: [1], data_offsets: [12, 20] },
  };
  await expectRefusedOrHarmless(header, read, {
    message: /^model\.safetensors .* Fetch it again/,
    valid: /^(weight|ids) → removed/,
  });
});
