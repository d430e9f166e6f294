import { createPanel } from '@privgrad/forecasting';
import { expect, it } from 'vitest';
import { createLedger, fitForecaster } from '../src';
import { scratch } from '../../tables/test/helpers';

const { fresh } = scratch();
const panel = createPanel(
  ['a', 'b'].map((id, i) => ({ id, values: Array.from({ length: 24 }, (_, t) => i + (t % 4)) })),
);

it.each(['dLinear', 'feedForward', 'deepAR', 'iTransformer'] as const)(
  'resumes a %s forecaster that has no seed, at no further charge',
  async (model) => {
    const ledger = createLedger({ budget: { epsilon: 4, delta: 1e-5 } });
    const options = { model, ledger, checkpoint: fresh(), horizon: 2, steps: 3, delta: 1e-5 };
    const fit = (more) => fitForecaster(panel, { ...options, unit: 'series', share: 0.5, ...more });
    const stop = new AbortController();
    const first = await fit({ signal: stop.signal, callbacks: { onBatchEnd: () => stop.abort() } });
    expect(first.report).toMatchObject({ status: 'aborted', steps: 1 });
    const steps = [];
    const { report } = await fit({ callbacks: { onBatchBegin: (step) => steps.push(step) } });
    expect(steps).toEqual([1, 2]);
    expect(report).toMatchObject({ status: 'completed', epsilon: expect.closeTo(2, 2) });
    expect(ledger.entries()).toHaveLength(1);
  },
);
