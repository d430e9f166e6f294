import type { Accountant } from '@privgrad/accounting';
import { lineChart } from './chart';
import { epsilonOverDelta, epsilonOverSteps, stairsOver } from './curves';
import type { ReportFacts } from './facts';
import { element, list, oneIn } from './format';
import { GRADES } from './summary';

const LIMITS = 'Limits:\n';

const TERMS = [
  ['Unit', 'The piece of data that the guarantee protects, as named at the top.'],
  ['Weights', 'The numbers that a model learns. The model file holds them.'],
  ['Step, batch', 'A step is one update of the weights, from a batch: a part of the data.'],
  ['Poisson sampling', 'Each unit joins each batch by a secret draw of its own.'],
  [
    'Gradient, clipping',
    'A gradient is one unit’s pull on the weights. Clipping limits its size, or norm.',
  ],
  [
    'Noise multiplier',
    'The size of the added noise, in multiples of the most that one unit can contribute.',
  ],
  [
    'Adjacency',
    'The change that is hidden: a unit is removed (add-remove), blanked (zero-out) or swapped (replace-one).',
  ],
  ['Accountant', 'The calculation that gives ε. “pld” is the one by privacy loss distributions.'],
  [
    'Privacy filter',
    'A stricter way to total releases, which allows for choosing each after seeing the last.',
  ],
  [
    'Grades',
    GRADES.map(
      ({ name, epsilon, delta, accuracy }) =>
        `${name}: ε up to ${epsilon}, δ up to ${oneIn(delta)} and right guesses up to ${100 * accuracy}%.`,
    ).join(' ') +
      ' Beyond that, very weak. This is privgrad’s rule of thumb, and no legal standard.',
  ],
];

function blockHtml(block: string): string {
  const lines = block.split('\n');
  const items = lines.flatMap((line) => (line.startsWith('- ') ? line.slice(2) : []));
  const prose = lines.filter((line) => !line.startsWith('- ')).join(' ');
  if (items.length === 0) return element('p', prose);
  return (prose && element('h3', prose.replace(/:$/, ''))) + list(items);
}

const blocksOf = ({ statement }: ReportFacts): string[] => statement.split('\n\n');

/** The statement's limits, with those that a statement of its age left out. */
export function assumptionsHtml(facts: ReportFacts): string {
  const limits = blocksOf(facts).flatMap((block) =>
    block.startsWith(LIMITS) ? block.slice(LIMITS.length) : [],
  );
  if (facts.isLegacy && facts.entries.length > 1) {
    limits.push(
      '- The total assumes that the releases, with their noise and steps, were decided before any ' +
        'of their results was seen.',
    );
  }
  return `<section>
<h2>What the guarantee assumes</h2>
<p>Every figure in this report rests on these points. Ask whoever trained the model to confirm them.
Technical terms are explained in the next section.</p>
${blockHtml(limits.join('\n') || 'The assumptions are not recorded.')}
</section>`;
}

/** The terms of the statement and of the grades. */
export function termsHtml(): string {
  const rows = TERMS.map(
    ([term, text]) => `<div>${element('dt', term)}${element('dd', text)}</div>`,
  );
  return `<section class="whole">\n<h2>Terms</h2>\n<dl class="terms">${rows.join('\n')}</dl>\n</section>`;
}

/** The charts of ε. */
export function chartsHtml(facts: ReportFacts, accountant: Accountant): string {
  const { epsilon, delta, steps } = facts;
  const bySteps = epsilonOverSteps(facts, accountant);
  const charts = [
    bySteps.length > 0 &&
      lineChart({
        title: 'ε over the steps',
        caption:
          'A bound on the total after each step of training. Other releases count from step 0.',
        xName: 'Step',
        points: stairsOver(bySteps),
        mark: [steps, epsilon],
      }),
    lineChart({
      title: 'ε against δ',
      caption: 'Other pairs of ε and δ that hold for the same releases. The dot is the stated one.',
      xName: 'δ',
      points: stairsOver(epsilonOverDelta(facts, accountant)),
      mark: [Math.log10(delta), epsilon],
      xLabel: (power) => `1e${power}`,
    }),
  ];
  const whole =
    '<p>This run is accounted as a whole, so the final ε is the bound at every step.</p>';
  return `${bySteps.length > 0 ? '' : whole}<div class="columns">${charts.filter(Boolean).join('\n')}</div>`;
}

/** The statement but for its limits, and then `charts`. */
export function statementHtml(facts: ReportFacts, charts: string): string {
  const isOverstated =
    facts.isLegacy && facts.adjacency === 'add-remove' && facts.epsilon < Infinity;
  const [headline, ...rest] = blocksOf(facts).filter((block) => !block.startsWith(LIMITS));
  const corrections = [
    isOverstated &&
      'An earlier version of privgrad wrote that statement, and did not record whether the number of ' +
        'units stayed secret. Unless it did, read “adding or removing” as “blanking out”.',
    facts.caveats.length > 0 && 'The warning at the top of this report overrides that statement.',
  ];
  return `<section>
<h2>The formal statement, for specialists</h2>
${blockHtml(headline ?? '')}
${corrections.map((text) => (text ? `<p><strong>${text}</strong></p>` : '')).join('')}
${rest.map(blockHtml).join('\n')}
${charts}
</section>`;
}
