// For `vi.mock('node:fs', …)`: lets a test act before every operation that changes a file.
const watch = { before: undefined as undefined | ((name: string, args) => void) };

const CHANGES = ['openSync', 'writeFileSync', 'mkdirSync', 'renameSync', 'rmSync'].concat([
  'linkSync',
  'symlinkSync',
  'copyFileSync',
  'chmodSync',
]);

export function watched(fs) {
  const wrap =
    (name) =>
    (...args) => {
      const { before } = watch;
      if (before && !(name === 'openSync' && args[1] === 'r')) {
        watch.before = undefined;
        try {
          before(name, args);
        } finally {
          watch.before = before;
        }
      }
      return fs[name](...args);
    };
  return { ...fs, ...Object.fromEntries(CHANGES.map((name) => [name, wrap(name)])) };
}

/** Runs `work`, and calls `before` ahead of each change to a file. */
export async function watching(before, work) {
  watch.before = before;
  try {
    return await work();
  } finally {
    watch.before = undefined;
  }
}

export const systemError = (code, syscall) =>
  Object.assign(new Error(`${code}: injected, ${syscall}`), { code, syscall });
