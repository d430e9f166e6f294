/** No default depends on the table, so that its number of rows stays private. */
export const DEFAULTS = {
  steps: 200,
  samplingRate: 0.1,
  learningRate: 0.05,
  clipNorm: 1,
  hidden: 0,
};
