export { UNFINISHED, replaceFiles, syncFolder, type NewFile } from './files';
export { folderCheckpoints } from './folder-checkpoints';
export { openLedger } from './folder-ledger';
export { lockFolder, type Lock } from './lock';
export { loadModel, saveModel } from './model-files';
