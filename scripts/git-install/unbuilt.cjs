// What `privgrad` is when it was installed from git and prepare.mjs did not build it.

// Node looks for imported names before it runs a file, and would report a missing name instead.
exports.BudgetError = undefined;
exports.DamagedDataError = undefined;
exports.createLedger = undefined;
exports.fitForecaster = undefined;
exports.fitPrivate = undefined;
exports.loadModel = undefined;
exports.openBatches = undefined;
exports.openLedger = undefined;
exports.openRows = undefined;
exports.planBatches = undefined;
exports.privacyReportHtml = undefined;
exports.sampleShard = undefined;
exports.saveModel = undefined;
exports.useBestBackend = undefined;
exports.writeRows = undefined;

throw new Error(
  'privgrad was installed without being built. An install from git builds it in a script, so it ' +
    'needs npm or pnpm, a git+ URL rather than a folder, and no --ignore-scripts. Remove it, and ' +
    'run one of these:\n' +
    '  npm install --ignore-scripts=false privgrad@git+URL\n' +
    '  pnpm add --ignore-scripts=false --dangerously-allow-all-builds privgrad@git+URL',
);
