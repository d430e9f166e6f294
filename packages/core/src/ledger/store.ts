import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';
import type { LedgerRecord } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';

/** Where a ledger lives, as numbered revisions of one text. */
export interface LedgerStore {
  /** Names the place, for messages. */
  readonly name: string;
  /** Who is writing, to be recorded with each new entry. */
  readonly author?: string;
  /** The newest revision; `undefined` if there is none. */
  read(): { readonly revision: number; readonly text: string } | undefined;
  /** Stores a revision durably and gives `true`; or `false`, if another writer has that number. */
  write(revision: number, text: string): boolean;
}

/** A stored entry. While it is `open`, its mechanism is what a run has reserved. */
export interface Line extends LedgerRecord {
  readonly id: string;
  /** The id of the reserved plan to which it belongs. */
  readonly partOf?: string;
  /** Set on an entry of a reserved plan until something draws on it. */
  readonly unused?: true;
  /** The id of the release that drew on it. Only a replay of that release may do so again. */
  readonly drawnBy?: string;
}

/** What a ledger stores. */
export interface LedgerState {
  readonly budget?: Required<Budget>;
  readonly lines: readonly Line[];
}

const FORMAT = 'privgrad-ledger';
/** Version 1 has no `plan` on its lines, so they read as one first plan and keep their exact ε. */
const VERSION = 2;

const checksumOf = ({ budget, lines }: LedgerState): string =>
  bytesToHex(sha256(JSON.stringify({ budget, lines })));

function parse(text: string, name: string): LedgerState {
  let stored: (LedgerState & { format?: string; version?: number; checksum?: string }) | undefined;
  try {
    stored = JSON.parse(text);
  } catch {
    stored = undefined;
  }
  if (stored?.format === FORMAT && stored.version! > VERSION) {
    throw new Error(`The ledger ${name} is from a newer privgrad. Upgrade to open it.`);
  }
  if (stored?.format !== FORMAT || stored.checksum !== checksumOf(stored)) {
    throw new Error(
      `The ledger ${name} is damaged, or is not a ledger. It was left as it is. Restore it from a ` +
        'backup: starting a new one would forget what has been spent.',
    );
  }
  return { budget: stored.budget, lines: stored.lines };
}

/** The book as it stands; `undefined` in a new store. */
export function readState(store: LedgerStore): LedgerState | undefined {
  const newest = store.read();
  return newest && parse(newest.text, store.name);
}

/**
 * Changes the book atomically. If another writer gets in first, `change` runs again on that
 * writer's book, so a check inside it cannot be passed twice for the same budget.
 */
export function updateState(store: LedgerStore, change: (book?: LedgerState) => LedgerState): void {
  for (;;) {
    const newest = store.read();
    const before = newest && parse(newest.text, store.name);
    const book = change(before);
    const checksum = checksumOf(book);
    if (before && checksum === checksumOf(before)) return;
    const text = JSON.stringify({ format: FORMAT, version: VERSION, ...book, checksum });
    if (store.write((newest?.revision ?? 0) + 1, text)) return;
  }
}

/** A store that lasts as long as the process. */
export function memoryStore(): LedgerStore {
  let newest: ReturnType<LedgerStore['read']>;
  return {
    name: 'in memory',
    read: () => newest,
    write(revision, text) {
      newest = { revision, text };
      return true;
    },
  };
}
