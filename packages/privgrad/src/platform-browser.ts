export { indexedDbCheckpoints as checkpointsAt } from '@privgrad/core';
export { useDefaultBackend } from './backend/browser';
