import { checkOptions } from './options';

/** What a model is about, in words that may be published. */
export interface Subject {
  /** What it predicts. */
  readonly target?: string;
  /** The data that it was trained on. */
  readonly dataset?: string;
}

/** Refuses anything but text, since a subject is copied into every report. */
export function checkSubject(subject: Subject = {}): void {
  checkOptions('subject', subject, ['target', 'dataset']);
  for (const [name, value] of Object.entries(subject)) {
    if (value !== undefined && typeof value !== 'string') {
      throw new TypeError(`subject.${name} must be text that may be published.`);
    }
  }
}

/** The name of a run on the ledger. */
export function trainingName({ target }: Subject = {}, steps: number): string {
  const model = target ? `a model of "${target}"` : 'a model';
  return `Training ${model} (${steps} step${steps === 1 ? '' : 's'} planned)`;
}
