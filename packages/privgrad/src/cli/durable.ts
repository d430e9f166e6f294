// The file operations that the command shares with `saveModel`.
export {
  UNFINISHED,
  replaceFiles,
  replaceTogether,
  syncFolder,
} from '../../../core/src/node/files';
export { type Lock, lockFolder } from '../../../core/src/node/lock';
