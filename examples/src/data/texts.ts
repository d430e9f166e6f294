import { readFileSync } from 'node:fs';
import type { Flags } from '../recipe';
import { loadMail } from './spam';

/** A text and its class index. */
interface Text {
  readonly text: string;
  readonly label: number;
}

/** Texts to train on and to score. The set of classes is treated as public. */
interface Texts {
  readonly train: readonly Text[];
  readonly test: readonly Text[];
  readonly classes: number;
}

/** Every fifth row is for testing. With `validate`, another fifth takes their place. */
function readTabbed(path: string, validate: boolean): Texts {
  const lines = readFileSync(path, 'utf8')
    .split(/\r?\n/)
    .filter((line) => line.trim() !== '');
  const [header, ...rows] = lines.map((line) => line.split('\t'));
  const names = header.map((name) => name.trim().toLowerCase());
  const [text, label] = [names.indexOf('text'), names.indexOf('label')];
  if (text < 0 || label < 0 || rows.some((row) => row.length !== header.length)) {
    throw new Error(`${path} must be tab-separated, with columns "text" and "label" in every row.`);
  }
  const labels = [...new Set(rows.map((row) => row[label].trim()))].sort();
  const all = rows.map((row) => ({ text: row[text], label: labels.indexOf(row[label].trim()) }));
  const scored = validate ? 1 : 0;
  return {
    train: all.filter((_, row) => row % 5 > scored),
    test: all.filter((_, row) => row % 5 === scored),
    classes: labels.length,
  };
}

/** The file given by `--data`, or else the spam corpus. */
export function loadTexts(flags: Flags): Texts {
  const [path, validate] = [flags.text('data'), flags.has('validate')];
  if (path) return readTabbed(path, validate);
  const mail = loadMail(validate);
  // Far more than the model reads, and much quicker to tokenize than a whole message.
  const [train, test] = [mail.train, mail.test].map((part) =>
    part.map(({ text, spam }) => ({
      text: text.replace(/\s+/g, ' ').slice(0, 2000),
      label: Number(spam),
    })),
  );
  return { train, test, classes: 2 };
}
