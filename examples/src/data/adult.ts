import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import * as tf from '@tensorflow/tfjs';
import type { Flags } from '../recipe';
import { type Labelled, type Split, splitFor } from './split';

const logScale = (value: number): number => Math.log1p(value) / Math.log(1e5);

/** Brings each number to about ±1 by constants from common knowledge, not from the data. */
const NUMBERS: Readonly<Record<string, (value: number) => number>> = {
  age: (years) => (years - 40) / 20,
  education_num: (level) => (level - 10) / 4,
  capital_gain: logScale,
  capital_loss: logScale,
  hours_per_week: (hours) => (hours - 40) / 20,
};

/** The values that the data set's description lists. Any other, such as "?", encodes as zeros. */
const CATEGORIES: Readonly<Record<string, string>> = {
  workclass:
    'Private Self-emp-not-inc Self-emp-inc Federal-gov Local-gov State-gov Without-pay ' +
    'Never-worked',
  marital_status:
    'Married-civ-spouse Divorced Never-married Separated Widowed Married-spouse-absent ' +
    'Married-AF-spouse',
  occupation:
    'Tech-support Craft-repair Other-service Sales Exec-managerial Prof-specialty ' +
    'Handlers-cleaners Machine-op-inspct Adm-clerical Farming-fishing Transport-moving ' +
    'Priv-house-serv Protective-serv Armed-Forces',
  relationship: 'Wife Own-child Husband Not-in-family Other-relative Unmarried',
  race: 'White Asian-Pac-Islander Amer-Indian-Eskimo Other Black',
  sex: 'Female Male',
};

function readLines(folder: string, name: string): string[] {
  const path = [join(folder, name), join(folder, `${name}.gz`)].find(existsSync);
  if (!path) {
    throw new Error(
      `${join(folder, name)} is missing. --data must be a folder with adult-train.csv and ` +
        'adult-test.csv, which may be gzipped.',
    );
  }
  const bytes = readFileSync(path);
  return (path.endsWith('.gz') ? gunzipSync(bytes) : bytes).toString().trim().split('\n');
}

function readPart(folder: string, name: string): Labelled {
  const [header, ...rows] = readLines(folder, name).map((line) =>
    line.split(',').map((cell) => cell.trim()),
  );
  const place = (column: string): number => {
    if (header.includes(column)) return header.indexOf(column);
    throw new Error(`${name} needs a header line with the column "${column}".`);
  };
  const features = [
    ...Object.entries(NUMBERS).map(([column, scale]) => {
      const at = place(column);
      return (row: string[]) => scale(Number(row[at]));
    }),
    ...Object.entries(CATEGORIES).flatMap(([column, values]) => {
      const at = place(column);
      return values.split(' ').map((value) => (row: string[]) => Number(row[at] === value));
    }),
  ];
  const income = place('income');
  return {
    x: tf.tensor2d(rows.map((row) => features.map((feature) => feature(row)))),
    y: tf.tensor1d(rows.map((row) => Number(row[income].startsWith('>50K')))),
  };
}

/** Adult (Becker and Kohavi, UCI, CC BY 4.0): 47 features, and whether income is above $50,000. */
export function loadAdult(flags: Flags, folder: string): Split {
  const [train, test] = ['train', 'test'].map((part) => readPart(folder, `adult-${part}.csv`));
  return splitFor(flags, { train, test });
}
