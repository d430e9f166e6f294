import type { ReportFacts } from './facts';
import { element, escapeHtml, list, oneIn, pair, percent } from './format';
import type { Risk } from './risk';
import { attackQuestion, unitWords } from './unit-words';

/**
 * A rule of thumb. A guarantee gets the first grade that it is within. The attacker's accuracy counts
 * too, since at one ε a search allows far more than a training run does.
 */
export const GRADES = [
  { name: 'Strong', epsilon: 1, delta: 1e-5, accuracy: 0.75 },
  { name: 'Moderate', epsilon: 4, delta: 1e-4, accuracy: 0.85 },
  { name: 'Weak', epsilon: 10, delta: 1e-3, accuracy: 0.99 },
] as const;

const gradeOf = (epsilon: number, delta = 0, accuracy = 0): string =>
  GRADES.find((most) => epsilon <= most.epsilon && delta <= most.delta && accuracy <= most.accuracy)
    ?.name ?? 'Very weak';

const warning = (heading: string, body: string): string =>
  `<section class="warning">${element('h2', heading)}${body}</section>`;

/** What the reader must see before anything else, if the guarantee is missing or undone. */
export function warningHtml({ trial, epsilon, caveats }: ReportFacts): string {
  if (trial) {
    return warning(
      'No guarantee: do not file or publish this report',
      `<p>This model is one trial of a search for good settings. Being chosen as the best reveals
more than the trial alone does, so no figure is given here. Ask for the report of the search.</p>`,
    );
  }
  const reasons = caveats.length > 0 ? list(caveats) : '';
  if (epsilon === Infinity) {
    return warning(
      'Not private: nothing is protected',
      `<p>Nothing limits what this model reveals about its training data. Handle it as you would
handle the data itself.</p>${reasons}`,
    );
  }
  if (caveats.length === 0) return '';
  return warning(
    'Warning: do not rely on this guarantee',
    `${reasons}<p>Everything below describes the protection that the model would have without
${caveats.length > 1 ? 'these problems' : 'this problem'}.</p>`,
  );
}

function scopeOf({ entries, cap }: ReportFacts): string {
  const limit = cap
    ? ` All uses, later ones too, are capped at ${pair(cap.epsilon, cap.delta)}.`
    : '';
  return `These figures are for all ${entries.length} uses of the data that are listed below, taken together.${limit}`;
}

function strengthHtml(facts: ReportFacts, risk: Risk): string {
  const { epsilon, delta, caveats, status } = facts;
  const grade = gradeOf(epsilon, delta, risk.accuracy);
  const isPoor = caveats.length > 0 || grade === 'Weak' || grade === 'Very weak';
  const verdict = caveats.length > 0 ? 'Not assured: see the warning' : `${grade} protection`;
  const scope = facts.entries.length > 1 ? element('p', scopeOf(facts)) : '';
  const remarks = [
    grade === 'Very weak' && 'A guarantee this weak rules out very little.',
    gradeOf(epsilon, delta) !== gradeOf(epsilon) && 'This δ is large, which weakens the guarantee.',
    !['completed', 'budget'].includes(status) &&
      'Training had not reached its planned end. If it was stopped because of how the model ' +
        'looked, a larger ε applies: see “What the guarantee assumes”.',
  ];
  return `<p class="verdict${isPoor ? ' poor' : ''}"><strong>${verdict}</strong> <span>${pair(epsilon, delta)}</span></p>
<p>Suppose that an attacker has the model and all the other data, and must guess
${escapeHtml(attackQuestion(facts))}. At even odds, the guess is right
<strong>at most ${percent(risk.accuracy)}</strong> of the time. A coin toss gets 50%.</p>
<p>ε (epsilon) limits how much ${escapeHtml(unitWords(facts).one)} can sway the model: 0 is not at
all, and lower is safer. δ (delta) is an allowance for exceeding that limit, here ${oneIn(delta)}.</p>
${scope}${remarks.map((remark) => (remark ? `<p><strong>${remark}</strong></p>` : '')).join('')}`;
}

/** The opening of the page: what is protected, how strongly, and what is not. */
export function summaryHtml(facts: ReportFacts, risk: Risk): string {
  const { protects, presence, limits } = unitWords(facts);
  const hidden = facts.countIsPublic ? '' : ' That includes whether it is in the data at all.';
  return `<section class="summary">
<h2>What is protected</h2>
${element('p', `${protects}${hidden} Training added random noise to limit what the model reveals about it, a method called differential privacy.`)}
<h2>How strongly</h2>
${strengthHtml(facts, risk)}
<h2>What is not protected</h2>
${list([
  facts.countIsPublic && presence,
  ...limits,
  'General patterns. The model learns them, and they can say something about a person whether or not their data was used.',
  'Whatever was taken as public, such as column names, settings and validation data.',
  'The data itself, and any use of it that this report does not list, earlier or later.',
])}
<p>The guarantee also has conditions, listed under “What the guarantee assumes”.</p>
</section>`;
}
