export { folderCheckpoints } from './folder-checkpoints';
export { openLedger } from './folder-ledger';
export { loadModel, saveModel } from './model-files';
