import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packageRoot } from './package-root';

/** How each system's loader refuses a library for another processor or operating system. */
const FOREIGN_BINARY = [
  // glibc reports a library for another processor as missing, though Node has just found the file.
  /\.node: cannot open shared object file: No such file/,
  /wrong ELF class|\.node: invalid ELF header|Exec format error/,
  /(incompatible|wrong) architecture|not a mach-o file/i,
  /not a valid Win32 application/,
];

function runsOnMusl(): boolean {
  try {
    return readFileSync('/proc/self/maps', 'utf8').includes('/ld-musl-');
  } catch {
    return false;
  }
}

function rebuildCommand(): string {
  const script = join(packageRoot(), 'scripts', 'build-native.mjs');
  if (process.platform === 'win32') return `node "${script}"`;
  return `node ${/^[\w@+./-]+$/.test(script) ? script : `'${script.replaceAll("'", `'\\''`)}'`}`;
}

/** What is wrong, as words that follow "the native addon". */
function cause(code: unknown, message: string): string {
  const platform = `${process.platform}-${process.arch}`;
  if (code === 'MODULE_NOT_FOUND') {
    return runsOnMusl()
      ? 'has not been built, and the prebuilt one is for glibc while this system uses musl'
      : `has not been built or installed (it comes prebuilt in the optional package @privgrad/kernels-${platform}, if this platform has one)`;
  }
  const glibc = /version `GLIBC_([^']+)' not found/.exec(message)?.[1];
  if (glibc) return `needs a newer glibc than this system has (GLIBC_${glibc} was not found)`;
  if (FOREIGN_BINARY.some((pattern) => pattern.test(message))) {
    return `is damaged, or was built for another processor architecture or system than ${platform}`;
  }
  if (/Error (loading shared library (ld-linux|libc\.so\.6)|relocating)/.test(message)) {
    return 'was built for glibc, and this system uses musl';
  }
  if (/libc\.musl-|libc\.so: (invalid ELF header|cannot open)/.test(message)) {
    return 'was built for musl, and this system uses glibc';
  }
  return `failed to load (${message.trim().split(/\r?\n/)[0]})`;
}

/** One line that says why `loadAddon` threw `error`, and ends with the command that rebuilds the addon. */
export function explainLoadFailure(error: unknown): string {
  const { code, message } = Object(error) as { code?: unknown; message?: unknown };
  const remedy = `to build it here, install Rust (https://rustup.rs) and run: ${rebuildCommand()}`;
  return `the native addon ${cause(code, String(message ?? error))}; ${remedy}`;
}
