import { expect, it } from 'vitest';
import { expectRefusedOrHarmless } from '../../../test/support/damage';
import { createPanel, loadForecaster } from '../src';
import fixtures from './fixtures/forecasters-v1.json';

const [{ saved }] = fixtures.cases;

it.each(fixtures.cases)(
  'forecasts as before from version 1 of $saved.settings.model',
  async (fixture) => {
    const forecaster = loadForecaster(JSON.stringify(fixture.saved));
    const { series } = await forecaster.predict(createPanel([fixtures.values]), {
      levels: [0.2, 0.5],
    });
    expect(series[0].quantiles.flat()).toEqual(fixture.quantiles.map((q) => expect.closeTo(q, 3)));
    expect(forecaster.toJSON()).toEqual(fixture.saved);
  },
);

it('keeps an infinite ε', () => {
  const forecaster = loadForecaster({ ...saved, report: { ...saved.report, epsilon: 'Infinity' } });
  expect(forecaster.report.epsilon).toBe(Infinity);
  expect(JSON.parse(JSON.stringify(forecaster)).report.epsilon).toBe('Infinity');
});

it.each([
  ['forecaster.json', 'not its path'],
  ['null', 'not a saved privgrad forecaster'],
  [{ ...saved, version: 2 }, 'format version 2'],
  [{ ...saved, settings: undefined }, 'damaged'],
  [{ ...saved, weights: saved.weights.slice(1) }, 'do not fit'],
  [
    { ...saved, weights: saved.weights.map((w) => ({ ...w, values: w.values.map(() => null) })) },
    'do not fit',
  ],
  [{ ...saved, settings: { ...saved.settings, model: 'constructor' } }, 'model must be one of'],
])('refuses bad file %#', (file, message) => {
  expect(() => loadForecaster(file)).toThrow(message);
});

it('refuses a forecaster with one damaged field, or reads it as before', async () => {
  function read(json) {
    const forecaster = loadForecaster(json);
    const { settings, weights } = forecaster.toJSON();
    const { epsilon, delta, steps, statement } = forecaster.report;
    forecaster.dispose();
    return { settings, weights, epsilon, delta, steps, statement };
  }
  await expectRefusedOrHarmless(saved, read, { message: /(forecaster|weights).*(Restore|Give)/ });
});

it('ignores fields that it does not know, and keeps those of the report', () => {
  const report = { ...saved.report, later: 1 };
  expect(loadForecaster({ ...saved, later: 1, report }).toJSON()).toEqual({ ...saved, report });
});
