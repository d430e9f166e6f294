import { expect, it } from 'vitest';
import { adaSig, flatClip, groupClip, quantileClip } from '../src';

// Engines draw different masks, and a resumed run must not put its noise on other gradients.
it.each([adaSig, flatClip, groupClip, quantileClip])(
  '%o counts its engine as a setting',
  (clip) => {
    expect(clip({ engine: 'loop' }).settings).not.toEqual(clip().settings);
    expect(clip({ engine: 'auto' }).settings).toEqual(clip().settings);
  },
);
