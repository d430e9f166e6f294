export { type Registration, registerNativeBackend } from './backend/register';
