import { describe, expect, it, vi } from 'vitest';
import { IncompatiblePluginsError } from '../src';
import { linearTrainer, plugin, scripted, standInClip, standInSampler } from './helpers';

const custom = { kind: 'custom', name: 'unknown', parameters: null };
const unread = () => ({
  size: 8,
  inputs: [{ shape: [2], dtype: 'float32' }],
  targets: [],
  read: vi.fn(),
});

async function refusal(plugins) {
  const data = unread();
  const error = await (async () => linearTrainer(2, { plugins }).trainer.fit(data))().catch(
    (e) => e,
  );
  expect(data.read).not.toHaveBeenCalled();
  expect(error).toBeInstanceOf(IncompatiblePluginsError);
  return error.message;
}

/** The stand-in clip with some fields replaced. */
const clipWith = (fields) => ({
  name: 'otherClip',
  slots: ['clip'],
  setup: (context) => ({ clip: { ...standInClip.setup(context).clip, ...fields } }),
});

describe('plugins are refused before any data is read', () => {
  it('if two claim one slot', async () => {
    expect(await refusal([standInSampler, scripted([[]]), standInClip])).toMatch(
      /standInSampler cannot be combined with scripted: both fill the sampler slot/,
    );
  });

  it('if one objects to a trait of another', async () => {
    const pair = [
      { name: 'a', traits: ['loud'] },
      { name: 'b', refuses: { loud: 'it is loud. Drop it.' } },
    ];
    expect(await refusal([standInSampler, standInClip, ...pair])).toBe(
      'b cannot be combined with a: it is loud. Drop it.',
    );
  });

  it('if no analysis covers the sampling', async () => {
    expect(await refusal([scripted([[]], { law: custom }), standInClip])).toMatch(
      /sampling of scripted/,
    );
  });

  it('if no analysis covers the noise or the bound', async () => {
    const noise = plugin('odd', { noise: { law: custom, perturb: () => [] } });
    expect(await refusal([standInSampler, standInClip, noise])).toMatch(
      /standInSampler.*noise of odd/,
    );
    expect(await refusal([standInSampler, clipWith({ law: custom })])).toMatch(
      /bounds of otherClip/,
    );
  });

  it('if the clip cannot do what another plugin needs', async () => {
    const unable = clipWith({ abilities: [] });
    const users = scripted([[]], { manyRowsPerUnit: true });
    expect(await refusal([users, unable])).toMatch(/cannot bound many rows together/);
    const decay = plugin('decay', { clipSchedule: () => 1 });
    expect(await refusal([standInSampler, unable, decay])).toMatch(
      /decay.*cannot follow a schedule/,
    );
  });

  it('if one fills a slot that it did not list, and the others are freed', async () => {
    const dispose = vi.fn();
    const sly = { name: 'sly', setup: () => ({ noiseSchedule: { factor: () => 1 } }) };
    const plugins = [standInSampler, standInClip, plugin('tidy', { dispose }), sly];
    await expect(linearTrainer(2, { plugins }).trainer.fit(unread())).rejects.toThrow(
      /list and fill/,
    );
    expect(dispose).toHaveBeenCalledOnce();
  });

  it('if one fails its own verification, with nothing reserved', async () => {
    const verify = () => Promise.reject(new Error('not verified'));
    const { trainer } = linearTrainer(2, {
      plugins: [standInSampler, standInClip, plugin('v', { verify })],
    });
    await expect(trainer.fit(unread())).rejects.toThrow('not verified');
    expect(trainer.ledger.commitments()).toEqual([]);
  });

  it('if a factory was not called', () => {
    expect(() => linearTrainer(2, { plugins: [scripted, standInClip] })).toThrow(
      /Call each factory/,
    );
  });
});
