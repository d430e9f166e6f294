export { folderCheckpoints as checkpointsAt } from '@privgrad/core/node';
export { useDefaultBackend } from './backend/node';
