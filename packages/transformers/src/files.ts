import type * as Fs from 'node:fs';
import type * as Os from 'node:os';

/** Reads one of a model's files; `undefined` if it has no such file. */
export type ReadFile = (name: string) => Promise<Uint8Array | undefined>;

/** Looked up when needed, so that a browser's bundle imports nothing of Node. */
function builtin<T>(name: string): T | undefined {
  return globalThis.process?.getBuiltinModule?.(name) as T | undefined;
}

function writeDurably(fs: typeof Fs, path: string, bytes: Uint8Array): void {
  const file = fs.openSync(path, 'wx');
  try {
    fs.writeFileSync(file, bytes);
    fs.fsyncSync(file);
  } finally {
    fs.closeSync(file);
  }
}

/**
 * Writes files into a folder. All are written before any is replaced, so a full disk changes
 * nothing. If more than one differs, the first, which a reader needs, is taken away until the rest
 * are in place: a kill can leave a folder that does not load, but never one that mixes two models.
 */
export function writeFiles(folder: string, files: ReadonlyMap<string, Uint8Array>): void {
  const fs = builtin<typeof Fs>('node:fs');
  if (!fs) throw new Error('Saving to a folder needs Node 20.16 or later. Elsewhere, use files().');
  fs.mkdirSync(folder, { recursive: true });
  const differing = [...files].filter(([name, bytes]) => {
    const old = fromFolder(folder, name);
    return !old || Buffer.compare(old, bytes) !== 0;
  });
  const changes = differing.length > 1 ? [...files] : differing;
  const suffix = `.${crypto.randomUUID()}.unfinished`;
  const paths = changes.map(([name]) => `${folder}/${name}`);
  try {
    changes.forEach(([, bytes], i) => writeDurably(fs, paths[i] + suffix, bytes));
    if (paths.length > 1) fs.rmSync(paths[0], { force: true });
    for (const path of [...paths].reverse()) fs.renameSync(path + suffix, path);
  } finally {
    for (const path of paths) fs.rmSync(path + suffix, { force: true });
  }
}

function fromFolder(folder: string, name: string): Uint8Array | undefined {
  const fs = builtin<typeof Fs>('node:fs');
  return fs?.existsSync(`${folder}/${name}`) ? fs.readFileSync(`${folder}/${name}`) : undefined;
}

async function download(repo: string, path: string): Promise<Blob | null> {
  const hub = await import('@huggingface/hub');
  const accessToken = globalThis.process?.env.HF_TOKEN;
  try {
    return await hub.downloadFile({ repo, path, xet: false, accessToken });
  } catch (error) {
    if (!(error instanceof hub.InvalidApiResponseFormatError)) throw error;
    // Some proxies drop the headers that the client asks for first, and still serve the file.
    const headers = accessToken ? { Authorization: `Bearer ${accessToken}` } : undefined;
    const response = await fetch(`${hub.HUB_URL}/${repo}/resolve/main/${path}`, { headers });
    if (!response.ok) throw new Error(`HTTP ${response.status}`, { cause: error });
    return response.blob();
  }
}

async function fromHub(repo: string, path: string): Promise<Uint8Array | undefined> {
  try {
    const blob = await download(repo, path);
    return blob ? new Uint8Array(await blob.arrayBuffer()) : undefined;
  } catch (cause) {
    throw new Error(
      `${repo} is not a folder, and its ${path} could not be fetched from the Hugging Face hub ` +
        `(${(cause as Error).message}). Check the name, or download the model and give its folder.`,
      { cause },
    );
  }
}

/** The files in a folder or, failing that, of a model on the hub, which Node keeps in a cache. */
export function filesOf(source: string, cacheFolder?: string): ReadFile {
  if (builtin<typeof Fs>('node:fs')?.existsSync(source))
    return async (name) => fromFolder(source, name);
  if (!/^\w[\w.-]*(\/\w[\w.-]*)?$/.test(source)) {
    throw new Error(
      `There is no folder ${source}, and a model on the hub is named as owner/model.`,
    );
  }
  const os = builtin<typeof Os>('node:os');
  const cache = os && `${cacheFolder ?? `${os.homedir()}/.cache/privgrad`}/${source}`;
  return async (name) => {
    const cached = cache && fromFolder(cache, name);
    if (cached) return cached;
    const bytes = await fromHub(source, name);
    if (cache && bytes) writeFiles(cache, new Map([[name, bytes]]));
    return bytes;
  };
}
