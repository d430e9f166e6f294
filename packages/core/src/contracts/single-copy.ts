import { checkSingleCopies, recordCopy } from '@privgrad/accounting/copies';
import { version } from '../../package.json';

recordCopy('@privgrad/core', version, import.meta.url);

/**
 * Throws if the program has loaded a second copy of core, gradients or accounting. It is a function
 * of this file so that a bundler, which drops unused files, keeps the record above.
 */
export function checkCopies(): void {
  checkSingleCopies();
}
