// Checks a report that comes from outside: a parsed `privacy.json`, or the one in a saved model.
import * as v from 'valibot';
import { withCode } from '../contracts/errors';
import { parseStored } from '../contracts/stored';

const VERSION = 1;

/** A function, so that a bundle which reads no report leaves the schema out. */
function reportSchema(): v.GenericSchema {
  const count = v.pipe(v.number(), v.integer(), v.minValue(0));
  const amount = v.pipe(v.number(), v.minValue(0));
  const [text, flag] = [v.optional(v.string()), v.optional(v.boolean())];
  const texts = v.optional(v.array(v.string()));
  // valibot takes a list for an object, which shows only where every field is optional.
  const notList = v.custom<object>((given) => !Array.isArray(given));
  // Only the nesting is checked here. An accountant refuses an event whose own fields are wrong.
  const event: v.GenericSchema = v.lazy((given) => {
    const kind = (given as { kind?: unknown } | null | undefined)?.kind;
    if (kind === 'repeated') return v.object({ count, event });
    return v.object(kind === 'composed' ? { events: v.array(event) } : { kind: v.string() });
  });
  const entry = v.object({
    label: v.string(),
    mechanism: v.object({
      adjacency: v.picklist(['add-remove', 'zero-out', 'replace-one']),
      event,
    }),
    name: text,
    unit: text,
    plan: v.optional(count),
    caveats: texts,
    revealsCount: flag,
  });
  return v.object({
    version: v.optional(v.literal(VERSION)),
    epsilon: v.union([amount, v.literal('Infinity')]),
    delta: v.pipe(v.number(), v.gtValue(0), v.ltValue(1)),
    steps: count,
    // No claim rests on these three, so a report that a program has put together may lack them.
    noiseMultiplier: v.optional(amount),
    samplingRate: v.optional(amount),
    status: text,
    statement: v.string(),
    entries: v.array(entry),
    ownEntry: v.optional(count),
    unit: text,
    countIsPublic: flag,
    caveats: texts,
    cap: v.optional(v.object({ epsilon: amount, delta: amount })),
    trial: flag,
    subject: v.optional(v.pipe(notList, v.object({ target: text, dataset: text }))),
    model: v.optional(v.object({ file: v.string(), sha256: v.string() })),
    date: text,
    software: text,
  });
}

/**
 * Throws unless a value is a privacy report, as a run gives it or as JSON holds it. Unknown fields
 * are allowed. `describe` turns a fault, such as "its field delta is missing", into the error.
 */
export function checkStoredReport(
  report: unknown,
  describe: (fault: string) => string | Error,
): void {
  const version = (report as { version?: unknown } | null | undefined)?.version;
  if (typeof version === 'number' && version > VERSION) {
    const message = `This report has version ${version}, which is not known here. Upgrade privgrad.`;
    throw withCode('PRIVGRAD_NEWER_FORMAT', new Error(message));
  }
  parseStored(reportSchema(), report, describe);
}
