/** How series ids are compared. */
export interface IdOptions {
  /** Says that ids which differ only in spelling, such as `ax9` and `Ax9`, are different series. */
  readonly exactIds?: boolean;
}

/**
 * The form in which series ids are compared. Ids with one key are one protected unit: a household
 * that is spelled in two ways would otherwise count as two series, and get half the protection.
 *
 * The key ignores letter case, Unicode form, invisible characters, spaces (except between digits)
 * and a final full stop. A whole number ignores the zeros that spreadsheets add and drop.
 */
export function idKey(id: string, { exactIds }: IdOptions = {}): string {
  if (exactIds) return id;
  return id
    .normalize('NFKC')
    .replace(/\p{Default_Ignorable_Code_Point}/gu, '')
    .toLowerCase()
    .toUpperCase()
    .normalize('NFKC')
    .replace(/\s+/g, ' ')
    .replace(/(?<!\d) | (?!\d)/g, '')
    .replace(/(?<=[^.])\.$/, '')
    .replace(/^0*(\d+)(?:\.0+)?$/, '$1');
}

/** Tells the user why two ids that are spelled differently are one series. */
export function sameIdNote(first: string, second: string): string {
  return (
    `"${first}" and "${second}" name one series, since letter case, spacing and padding zeros ` +
    'do not count. If they are two, set exactIds (--exact-ids for the command).'
  );
}
