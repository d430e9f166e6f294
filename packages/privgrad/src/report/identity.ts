import type { RunStatus } from '@privgrad/core';
import type { ReportFacts } from './facts';
import { element, escapeHtml } from './format';

const ENDINGS: Record<RunStatus, string> = {
  completed: 'Completed',
  budget: 'Ended at its privacy limit',
  running: 'Still running when this report was made',
  stopped: 'Stopped early',
  aborted: 'Interrupted',
  failed: 'Ended with an error',
};

/** Ties the report to one model. */
export function identityHtml({ subject, model, date, software, status }: ReportFacts): string {
  const row = (name: string, value?: string, tag = 'span'): string =>
    `<div><dt>${name}</dt><dd>${value ? element(tag, String(value)) : '<em>not recorded</em>'}</dd></div>`;
  const check = model?.sha256
    ? `To check that a model is this one, run <code>sha256sum ${escapeHtml(model.file)}</code> in its
folder. It must print the fingerprint above; any change to the file gives another.`
    : 'With no fingerprint, this report cannot be tied to one model file.';
  return `<section class="whole">
<h2>Which model this is</h2>
<dl class="facts">
${row('Predicts', subject?.target)}
${row('Data set', subject?.dataset)}
${row('Model file', model?.file)}
${row('Fingerprint (SHA-256)', model?.sha256, 'samp')}
${row('Training', Object.hasOwn(ENDINGS, status) ? ENDINGS[status] : undefined)}
${row('Report date (UTC)', date)}
${row('Software version', software)}
</dl>
<p>${check}</p>
</section>`;
}
