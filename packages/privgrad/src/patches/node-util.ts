import util from 'node:util';

/** Version 4.22 of the TensorFlow bindings calls a function that Node 23 removed. */
export function restoreRemovedUtilities(): void {
  if (!('isNullOrUndefined' in util)) {
    Object.assign(util, { isNullOrUndefined: (value: unknown) => value == null });
  }
}
