// Detects a second copy of a foundation package (accounting, core or gradients) in one program.
// Copies do not share their rules, error classes or the state of a pass, so mixing them fails
// silently. This entry is for those three packages; it lives here because this is the lowest.

/** One evaluation of a package. */
export interface Copy {
  readonly name: string;
  readonly version: string;
  /** The package's folder or, in a bundle, the bundle's. Empty where a bundler hides it. */
  readonly place: string;
  readonly commonJs: boolean;
}

/** Every copy of every release reads this list, so its key and its fields must never change. */
const LOADED = Symbol.for('privgrad.copies');

function loadedCopies(): Copy[] {
  return ((globalThis as { [LOADED]?: Copy[] })[LOADED] ??= []);
}

/** The same for each entry, chunk and module format of one installed package, and for its sources. */
function placeOf(url: string): string {
  const folder = /^(.*)\/(?:dist|src)\//.exec(url)?.[1] ?? url.replace(/\/[^/]*$/, '');
  const path = folder.replace(/^file:\/\/(\/(?=\w:))?/, '');
  try {
    return decodeURIComponent(path);
  } catch {
    return path;
  }
}

/**
 * Records that a package has been loaded from the module at `url`. It never throws: a second copy
 * does no harm until something is trained or spent. A package that is evaluated again from the same
 * folder (as ESM and as CommonJS, or after a hot reload) is recorded once.
 */
export function recordCopy(name: string, version: string, url = ''): Copy {
  const copy = { name, version, place: placeOf(url), commonJs: url.endsWith('.cjs') };
  const isSame = (other: Copy): boolean =>
    other.name === name && other.version === version && other.place === copy.place;
  if (!loadedCopies().some(isSame)) loadedCopies().push(copy);
  return copy;
}

/** The error for these copies of one package. `harm` is a sentence on what goes wrong. */
export function secondCopyError(copies: readonly Copy[], harm: string): Error {
  const [{ name }] = copies;
  const lines = [
    `More than one copy of ${name} is loaded:`,
    ...copies.map(({ version, place }) => `  version ${version}${place && ` in ${place}`}`),
    `${harm} Run "npm ls ${name}" (or "pnpm why ${name}") to see what brings each copy, and ` +
      `"npm dedupe" (or "pnpm dedupe") to keep one. A plugin must list ${name} under ` +
      'peerDependencies, not dependencies, and must not bundle it.',
  ];
  return Object.assign(new Error(lines.join('\n')), { code: 'PRIVGRAD_SECOND_COPY' });
}

/** Throws if a foundation package has been loaded from two folders, or in two versions. */
export function checkSingleCopies(): void {
  for (const { name } of loadedCopies()) {
    const copies = loadedCopies().filter((copy) => copy.name === name);
    if (copies.length > 1) {
      throw secondCopyError(
        copies,
        'Copies do not share their layer rules or error classes, so they cannot work together.',
      );
    }
  }
}
