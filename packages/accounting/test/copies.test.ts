import { beforeEach, expect, it } from 'vitest';
import { checkSingleCopies, recordCopy } from '../src/copies';

const NAME = '@privgrad/core';
const HOME = 'file:///my%20app/src/node_modules/@privgrad/core';

beforeEach(() => {
  delete globalThis[Symbol.for('privgrad.copies')];
  recordCopy(NAME, '1.0.0', `${HOME}/dist/index.js`);
});

it.each([
  ['the same file', `${HOME}/dist/index.js`],
  ['a reloaded file', `${HOME}/dist/index.js?t=2`],
  ['another entry', `${HOME}/dist/chunk-A.js`],
  ['its CommonJS build', `${HOME}/dist/index.cjs`],
  ['its sources', `${HOME}/src/contracts/single-copy.ts`],
  ['another spelling of the folder', `${HOME.replace('@', '%40')}/dist/index.cjs`],
])('takes %s for the same copy', (_name, url) => {
  recordCopy(NAME, '1.0.0', url);
  expect(checkSingleCopies).not.toThrow();
});

it('does not take another package for a copy', () => {
  recordCopy('@privgrad/gradients', '1.2.0', 'file:///elsewhere/dist/index.js');
  expect(checkSingleCopies).not.toThrow();
});

it.each([
  ['folder', '1.0.0', 'file:///plugin/core/dist/index.js', 'version 1.0.0 in /plugin/core\n'],
  ['folder on Windows', '1.0.0', 'file:///C:/core/dist/index.js', 'version 1.0.0 in C:/core\n'],
  ['folder with a stray %', '1.0.0', 'file:///50%/dist/index.cjs', 'version 1.0.0 in /50%\n'],
  ['version in one folder', '1.1.0', `${HOME}/dist/index.js`, 'version 1.1.0 in /my app'],
  ['version whose place is hidden', '1.1.0', undefined, 'version 1.1.0\n'],
])('refuses another %s, naming both and the remedy', (_name, version, url, second) => {
  recordCopy(NAME, version, url);
  const first = 'version 1.0.0 in /my app/src/node_modules/@privgrad/core\n';
  for (const text of [first, second, `npm ls ${NAME}`, 'npm dedupe', 'peerDependencies']) {
    expect(checkSingleCopies).toThrow(text);
  }
  expect(checkSingleCopies).toThrow(expect.objectContaining({ code: 'PRIVGRAD_SECOND_COPY' }));
});
