export { type Registration, registerNativeBackend } from './register';
