import { type Design, ratesOf } from '../privacy/design';

/** The statement's sentences about a unit within a series. */
export const WORDING = {
  presence:
    'Which series and time steps exist is public, so the guarantee hides their values, and not that ' +
    'a series is in the data.',
  overlap:
    'A person who shows in several series, or in more steps than the unit allows, is protected less.',
};

/** The sentences that a design adds to the privacy statement. */
export function notesOf(design: Design): string[] {
  const { series, history, horizon, windowsPerSeries, fewestWindows, noise } = design;
  const { seriesPerBatch, stepsPerEpoch, windowRate } = ratesOf(design);
  const chosen =
    design.topLevel === 'withoutReplacement'
      ? `Each step drew ${seriesPerBatch} of the ${series} series afresh`
      : `Each of the ${series} series was used once in each epoch of ${stepsPerEpoch} step(s)`;
  const drawn = design.bottomLevel === 'poisson' ? 'on average, by Poisson sampling' : 'at random';
  return [
    `${chosen}, with ${windowsPerSeries} window(s) from each ${drawn}. A window has ${history} ` +
      `steps of context, lags included, and ${horizon} to forecast. One unit touches at most ` +
      `${Math.round(windowRate * fewestWindows)} of the shortest series' ${fewestWindows} windows.`,
    ...(noise
      ? [
          `Windows got noise of deviation ${noise.context} × ${noise.maxChange} on the context ` +
            `and ${noise.label} × ${noise.maxChange} on the target. The guarantee ASSUMES that a ` +
            `unit changes no value by more than ${noise.maxChange} and opens or fills no gap; ` +
            'nothing checks this.',
        ]
      : []),
    'The number of series, their ids, lengths, times and covariates are treated as public.',
    'On a ledger with other entries, ε holds only for a change that all of them protect.',
    'A forecast made from a private context is outside this guarantee and can reveal that ' +
      'context, unless private inference (privateContext) is used.',
  ];
}
