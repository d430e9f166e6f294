import { sha256 } from '@noble/hashes/sha2';
import { bytesToHex } from '@noble/hashes/utils';
import * as v from 'valibot';
import { withCode } from '../contracts/errors';
import type { LedgerRecord } from '../contracts/ledger';
import type { Budget } from '../contracts/plugin';
import { parseStored } from '../contracts/stored';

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
  /** Set on an entry of a reserved plan until a release draws on it. */
  readonly unused?: true;
  /** The id of the release that drew on it. Only a replay of that release may do so again. */
  readonly drawnBy?: string;
}

/** What a ledger stores. */
interface LedgerState {
  readonly budget?: Required<Budget>;
  readonly lines: readonly Line[];
}

const FORMAT = 'privgrad-ledger';
/** Version 1 has no `plan` on its lines, so they read as one first plan and keep their exact ε. */
const VERSION = 2;

const checksumOf = ({ budget, lines }: LedgerState): string =>
  bytesToHex(sha256(JSON.stringify({ budget, lines })));

const Header = v.object({ format: v.literal(FORMAT), version: v.number() });
/** The checksum finds damage within a line. Its events are for the accountant to judge. */
const Contents = v.object({
  budget: v.optional(v.object({ epsilon: v.number(), delta: v.number() })),
  lines: v.array(v.object({ mechanism: v.object({ adjacency: v.string(), event: v.unknown() }) })),
  checksum: v.string(),
});

function parse(text: string, name: string): LedgerState {
  const damaged = (fault: string): Error => {
    const message =
      `The ledger ${name} is damaged, or is not a ledger: ${fault}. It was left as it is. Restore ` +
      'it from a backup: starting a new one would forget what has been spent.';
    return withCode('PRIVGRAD_DAMAGED', new Error(message));
  };
  let stored: LedgerState;
  try {
    stored = JSON.parse(text);
  } catch {
    throw damaged('it is not JSON');
  }
  if (parseStored(Header, stored, damaged).version > VERSION) {
    const message = `The ledger ${name} is from a newer privgrad. Upgrade to open it.`;
    throw withCode('PRIVGRAD_NEWER_FORMAT', new Error(message));
  }
  const { checksum } = parseStored(Contents, stored, damaged);
  if (checksum !== checksumOf(stored)) throw damaged('its checksum does not match');
  return { budget: stored.budget, lines: stored.lines };
}

/** The newest state; `undefined` in a new store. */
export function readState(store: LedgerStore): LedgerState | undefined {
  const newest = store.read();
  return newest && parse(newest.text, store.name);
}

/**
 * Changes the state atomically. If another process writes first, `change` runs again on the state
 * that it wrote. So two processes cannot both pass a check inside `change` for the same budget.
 */
export function updateState(
  store: LedgerStore,
  change: (state?: LedgerState) => LedgerState,
): void {
  for (;;) {
    const newest = store.read();
    const before = newest && parse(newest.text, store.name);
    const state = change(before);
    const checksum = checksumOf(state);
    if (before && checksum === checksumOf(before)) return;
    const text = JSON.stringify({ format: FORMAT, version: VERSION, ...state, checksum });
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
