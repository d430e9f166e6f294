export { type Registration, registerNativeBackend } from './backend/register';
export { convertSharedCasts } from './patches/shared-casts';
