import { describe, expect, it } from 'vitest';
import { backtest, createPanel, fanChart, holdOut, scoreForecast, seasonalNaive } from '../src';
import { range } from './helpers';

describe('scores', () => {
  it('repeats the last season, and looks past a gap', async () => {
    const panel = createPanel([[1, 2, 3, 4, null], [7], [null]]);
    const { series } = await seasonalNaive({ horizon: 3, season: 2 }).predict(panel, {
      levels: [0.5],
    });
    expect(series.map(({ quantiles }) => quantiles[0])).toEqual([
      [4, 3, 4],
      [7, 7, 7],
      [0, 0, 0],
    ]);
    expect(series[0].times).toEqual([5, 6, 7]);
  });

  it('scores a point forecast by its absolute error, and names what MASE leaves out', async () => {
    const panel = createPanel([[1, 2, 3, 6, 4, 2], { id: 'flat', values: [0, 0, 0, 0, 1, null] }]);
    const scores = await backtest(seasonalNaive({ horizon: 2, season: 2 }), panel, { season: 2 });
    expect(scores.weightedQuantileLoss).toBeCloseTo((1 + 4 + 1) / 7, 12);
    expect(scores).toMatchObject({ mase: 2.5 / 3, coverage: 0, skipped: ['flat'] });
  });

  it('weighs each side of a quantile by its level', () => {
    const series = [{ id: '0', channel: 0, times: [2], quantiles: [[6], [9], [12]] }];
    const scores = scoreForecast(
      { levels: [0.1, 0.5, 0.8], series },
      createPanel([[0, 4, 10, 99]]),
    );
    expect(scores.weightedQuantileLoss).toBeCloseTo((2 * (0.4 + 0.5 + 0.4)) / 3 / 10, 12);
    expect(scores).toMatchObject({ mase: 0.25, coverage: 1 });
  });

  it('forecasts each window of a back-test from the steps before it', async () => {
    const result = await backtest(seasonalNaive({ horizon: 2 }), createPanel([range(10)]), {
      windows: 3,
    });
    expect(result.forecasts.map(({ series }) => series[0].quantiles[0][0])).toEqual([3, 5, 7]);
    expect(result.mase).toBe(1.5);
  });

  it('refuses a panel without the forecast steps', async () => {
    const panel = createPanel([range(10)]);
    const forecast = await seasonalNaive({ horizon: 2 }).predict(panel);
    expect(() => scoreForecast(forecast, panel)).toThrow('lacks the steps');
  });
});

describe('fanChart', () => {
  const forecastOf = (panel, horizon = 2) => seasonalNaive({ horizon }).predict(panel);

  it('draws ids as text', async () => {
    const svg = fanChart(
      await forecastOf(createPanel([{ id: '</text><script>&"\0', values: [1] }])),
    );
    expect(svg).toContain('>&#60;/text&#62;&#60;script&#62;&#38;&#34;\uFFFD</text>');
    expect(svg).not.toContain('<script');
  });

  it('draws a band for each pair of levels, and actual values only if asked', async () => {
    const panel = createPanel([[1, null, 5, 2, 3, 4]]);
    const forecast = await forecastOf(holdOut(panel, 2));
    expect(fanChart(forecast).match(/z" fill/g)).toHaveLength(4);
    expect(fanChart(forecast)).not.toContain('stroke="#222"');
    const [, line] = /d="([^"]*)" fill="none" stroke="#222"/.exec(fanChart(forecast, { panel }));
    expect(line.match(/[ML]/g).join('')).toBe('MMLLL');
    expect(() => fanChart(forecast, { ids: ['x'] })).toThrow('no series "x"');
  });

  it.each([[[0, 0]], [[null]], [[-1e30, 1e30]], [[1e-30, 2e-30]], [[5e9, 5e9]]])(
    'keeps every coordinate finite for %j',
    async (values) => {
      const panel = createPanel([values]);
      for (const horizon of [1, 3]) {
        const forecast = await forecastOf(panel, horizon);
        expect(fanChart(forecast, { panel }) + fanChart(forecast)).not.toMatch(
          /NaN|Infinity|undefined/,
        );
      }
    },
  );
});
