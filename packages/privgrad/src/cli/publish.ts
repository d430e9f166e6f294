// The folder `--out`, which is meant to be published.
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { UNFINISHED, replaceFiles, syncFolder } from '@privgrad/core/node';
import type { Warn } from './outcome';
import {
  type Paths,
  checkFolder,
  checkWritable,
  holds,
  isInside,
  isStream,
  realPath,
  writing,
} from './files';

/** The contents of a folder's files, by name. */
export type Files = Readonly<Record<string, Buffer>>;

const REPORTS = ['privacy.json', 'report.html'];
/** The last of each is the file by which the model is found. */
const MODELS = {
  train: ['schema.json', 'weights.bin', 'model.json'],
  forecast: ['forecaster.json'],
};

type Kind = keyof typeof MODELS;

/** The reports come first, so that a model is never there without them. */
const namesOf = (kind: Kind): string[] => [...REPORTS, ...MODELS[kind]];

/** The files of the other command's model in the folder, which the new report would not cover. */
function otherModel(out: string, kind: Kind): string[] {
  const names = MODELS[kind === 'train' ? 'forecast' : 'train'];
  const present = (name: string): boolean => existsSync(join(out, name));
  return present(names.at(-1)!) ? names.filter(present) : [];
}

/** A model without a report was not saved by privgrad, so it is not ours to remove. */
const staleNames = (out: string, kind: Kind): string[] =>
  existsSync(join(out, REPORTS[0])) ? otherModel(out, kind) : [];

/** The paths that publishing would replace or remove. It throws if the folder cannot be used. */
export function publishedPaths(out: string | undefined, kind: Kind): string[] {
  if (out === undefined) return [];
  checkFolder(out);
  return [...namesOf(kind), ...staleNames(out, kind)].map((name) => join(out, name));
}

/** Warns of inputs, outputs and other models that lie in `out`, since its report does not cover them. */
export function warnOfUncoveredFiles(out: string, kind: Kind, others: Paths, warn: Warn): void {
  const foreign = staleNames(out, kind).length > 0 ? [] : otherModel(out, kind);
  const inside = others.filter((path) => path && !isStream(path) && isInside(path, out));
  for (const path of [...inside, ...foreign.map((name) => join(out, name))]) {
    warn(`ε does not cover ${path}, which lies in ${out}. Move it before you publish that folder.`);
  }
}

/** Puts a model and its report in the folder, all at once or not at all. Its other files stay. */
export function publish(out: string, kind: Kind, files: Files, force: boolean): void {
  const names = namesOf(kind);
  const changing = names.filter((name) => !holds(join(out, name), files[name]));
  const filesIn = (folder: string): Parameters<typeof replaceFiles>[0] =>
    names.map((name) => ({ path: join(folder, name), contents: files[name], mode: 0o644 }));
  writing(out, () => {
    checkFolder(out);
    const folder = realPath(out);
    const obsolete = changing.length > 0 ? staleNames(out, kind) : [];
    const taken = [...changing, ...obsolete].map((name) => join(out, name)).filter(existsSync);
    checkWritable(taken, force);
    const staged = `${folder}.privgrad${UNFINISHED}`;
    rmSync(staged, { recursive: true, force: true });
    if (existsSync(folder)) return replaceFiles(filesIn(folder), obsolete);
    try {
      mkdirSync(staged, { recursive: true });
      for (const file of filesIn(staged)) replaceFiles([file]);
      renameSync(staged, folder);
      syncFolder(dirname(folder));
    } finally {
      rmSync(staged, { recursive: true, force: true });
    }
  });
}
