import { gradientsToReplace, installGradientShortcuts } from './gradients';
import { installLstmShortcut, layerMethodsToReplace } from './lstm-layer';
import { rememberStock } from '../tfjs/stock';

let installed = false;

/** Notes what the shortcuts would replace, so that what a user puts there later is left alone. */
export function noteReplacedFunctions(): void {
  rememberStock([...gradientsToReplace(), ...layerMethodsToReplace()]);
}

/**
 * Patches TensorFlow.js with the native backend's shortcuts, once. They save time there, and change
 * nothing on any other backend.
 */
export function installShortcuts(): void {
  if (installed) return;
  installed = true;
  installGradientShortcuts();
  installLstmShortcut();
}
