export { flatClip, type FlatClipOptions } from './flat-clip';
