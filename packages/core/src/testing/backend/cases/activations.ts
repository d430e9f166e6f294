import { mapped, sample } from '../arrays';
import { type Cases, MATRIX_SHAPES } from './case';

/** x·Φ(x), by the series Φ(x) = ½ + φ(x)·(x + x³/3 + x⁵/(3·5) + …). */
function gelu(x: number): number {
  let [term, sum] = [x, x];
  for (let n = 3; n < 200; n += 2) sum += term *= (x * x) / n;
  return x * (0.5 + (sum * Math.exp(-0.5 * x * x)) / Math.sqrt(2 * Math.PI));
}

export const geluCases: Cases<'PrivgradGelu'> = {
  byRow: ['x'],
  list: () =>
    MATRIX_SHAPES.map((shape) => sample('x', shape, 6)).map((x) => ({
      inputs: { x },
      expected: mapped(x, gelu),
    })),
};

export const geluGradCases: Cases<'PrivgradGeluGrad'> = {
  byRow: ['x', 'dy'],
  list: () =>
    MATRIX_SHAPES.map((shape) => {
      const [x, dy] = [sample('x', shape, 6), sample('dy', shape)];
      const slope = (value: number): number => (gelu(value + 1e-5) - gelu(value - 1e-5)) / 2e-5;
      return { inputs: { x, dy }, expected: mapped(x, (value, i) => dy.values[i] * slope(value)) };
    }),
};

export const reluGradCases: Cases<'PrivgradReluGrad'> = {
  byRow: ['y', 'dy'],
  list: () =>
    MATRIX_SHAPES.map((shape) => {
      const [y, dy] = [mapped(sample('y', shape), (x) => Math.max(x, 0)), sample('dy', shape)];
      return {
        inputs: { y, dy },
        expected: mapped(y, (value, i) => (value > 0 ? dy.values[i] : 0)),
      };
    }),
};
