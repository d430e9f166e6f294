import { existsSync, readdirSync } from 'node:fs';
import { roundUp } from '@privgrad/accounting/numerics';
import type { FullLedger } from '@privgrad/core';
import { UNFINISHED } from '@privgrad/core/node';
import { openLedger } from '../ledger';
import { findLedger } from './budget';
import type { Outcome } from './outcome';
import { DEFAULT_DELTA, type LEDGER } from './command-flags';
import { checkFolder, writing } from './files';
import { UsageError, type Values } from './flags';

type Flags = Values<typeof LEDGER>;

/** One line of the listing. */
interface Release {
  readonly name: string;
  readonly by?: string;
  readonly at?: string;
  readonly unfinished: boolean;
  /** The ε of this release and all before it. */
  readonly total: number;
  readonly note?: string;
  /** What undoes its guarantee. */
  readonly caveats?: readonly string[];
}

function create(folder: string, { epsilon, delta = DEFAULT_DELTA }: Flags): FullLedger {
  checkFolder(folder);
  if (existsSync(folder) && readdirSync(folder).some((name) => !name.endsWith(UNFINISHED))) {
    throw new Error(`${folder} holds other files. A ledger needs a folder of its own.`);
  }
  return writing(folder, () => openLedger(folder, { budget: { epsilon: epsilon!, delta } }));
}

function open(folder: string, flags: Flags): FullLedger {
  const { epsilon, delta } = flags;
  if (flags.create && epsilon === undefined) {
    throw new UsageError('--create needs --epsilon, the cap on all that may ever be spent.');
  }
  const found = findLedger(folder);
  if (!found) {
    if (epsilon !== undefined) return create(folder, flags);
    throw new Error(
      `There is no ledger in ${folder}. Check the name, or create one with --epsilon.`,
    );
  }
  const { budget: cap } = found;
  const isSameCap = cap?.epsilon === epsilon && (delta ?? cap?.delta) === cap?.delta;
  if (epsilon === undefined || (isSameCap && !flags.create)) return found;
  const has = cap ? `the cap ε = ${cap.epsilon}, δ = ${cap.delta}` : 'no cap';
  throw new Error(
    `${folder} is a ledger already, with ${has}, which cannot be changed. To see it, give no flag.`,
  );
}

function listing(releases: readonly Release[]): string {
  if (releases.length === 0) return 'Nothing has been spent.\n';
  const rows = [
    ['When (UTC)', 'By', 'Status', 'Total ε', 'Release'],
    ...releases.map(({ name, by, at, unfinished, total, note }) =>
      [
        at?.slice(0, 16).replace('T', ' ') ?? 'unknown',
        by ?? 'unknown',
        unfinished ? 'unfinished' : 'done',
        String(roundUp(total)),
        note ? `${name} (${note})` : name,
      ].map((cell) => cell.replace(/\s+/g, ' ')),
    ),
  ];
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const line = (row: string[]): string => row.map((cell, i) => cell.padEnd(widths[i])).join('  ');
  return rows.map((row) => `${line(row).trimEnd()}\n`).join('');
}

export function ledger(flags: Flags, [folder]: readonly string[]): Outcome {
  const opened = open(folder, flags);
  const { budget: cap } = opened;
  const delta = flags.delta ?? cap?.delta ?? DEFAULT_DELTA;
  const records = opened.records();
  const releases = records.map(
    ({ label, name = label, by, at, open: unfinished, note, caveats }, i) => {
      const total = opened.epsilon(delta, records.slice(0, i + 1));
      return { name, label, by, at, unfinished, total, note, caveats };
    },
  );
  const epsilon = releases.at(-1)?.total ?? 0;
  const left = cap && Math.max(0, cap.epsilon - opened.epsilon(cap.delta, records));
  const unit = records.find((record) => record.unit)?.unit;
  const warnings = releases.flatMap(({ name, caveats = [] }) =>
    caveats.map((caveat) => `warning: ${name}: ${caveat}`),
  );
  const summary = [
    ...(unit ? [`protects: ${unit}`] : []),
    `cap: ${cap ? `ε = ${cap.epsilon}, δ = ${cap.delta}` : 'none'}`,
    `spent: ε = ${roundUp(epsilon)}, δ = ${delta}`,
    ...(left === undefined ? [] : [`left: ε = ${Math.floor(left * 1e4) / 1e4}`]),
    ...warnings,
  ];
  return {
    facts: {},
    text: `${summary.join('\n')}\n\n${listing(releases)}`,
    details: { cap: cap ?? null, unit, epsilon, delta, left: left ?? null, releases },
  };
}
