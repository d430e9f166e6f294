import type { Accountant } from '@privgrad/accounting';
import { roundUp } from '@privgrad/accounting/numerics';
import { type LedgerEntry, TRAINING_LABEL } from '@privgrad/core';
import { type ReportFacts, bareLabel, lengthOf } from './facts';
import { element, pair, wrappable } from './format';

/** Names for the labels of entries that were stored with no name. */
const NAMES = new Map([
  [TRAINING_LABEL, 'Training a model'],
  ['table schema', 'Estimate of the columns’ ranges and categories'],
  ['hyper-parameter search', 'Searching among candidate settings'],
  ['private context', 'The recent values of each series, with noise'],
  ['privateChoice', 'Choosing among candidates'],
  ['privatePca', 'Finding the inputs’ main directions'],
]);

function nameOf(entry: LedgerEntry): string {
  if (entry.name) return entry.name;
  const [label, steps] = [bareLabel(entry), lengthOf(entry.mechanism.event)];
  const name = NAMES.get(label) ?? label;
  return steps > 1 ? `${name} (charged as ${steps} steps)` : name;
}

const shown = (epsilon: number): string =>
  epsilon === Infinity ? 'no limit' : String(roundUp(epsilon));

/** An upper bound on the ε of one release, at the report's δ and adjacency. */
function ownEpsilon(entry: LedgerEntry, facts: ReportFacts, accountant: Accountant): string {
  if (facts.entries.length === 1) return shown(facts.epsilon);
  const mechanism = { adjacency: facts.adjacency, event: entry.mechanism.event };
  if (accountant.refusal(mechanism) !== undefined) return 'not known';
  // A part reveals no more than the whole, which a tighter accountant may have bounded.
  return shown(Math.min(facts.epsilon, accountant.epsilon(mechanism, facts.delta)));
}

/** Each use of the data that the report's total counts. */
export function releasesHtml(facts: ReportFacts, accountant: Accountant): string {
  const { entries, ownEntry, epsilon, delta, cap } = facts;
  const rows = entries.map((entry, i) => {
    const tag = i === ownEntry ? ' <strong class="tag">This model</strong>' : '';
    return `<tr><td class="number">${i + 1}</td><td>${wrappable(nameOf(entry))}${tag}</td><td class="figure">${ownEpsilon(entry, facts, accountant)}</td></tr>`;
  });
  const total = `<tr class="total"><td></td><td>All together</td><td class="figure">${shown(epsilon)}</td></tr>`;
  const table = `<table><thead><tr><th class="number">No.</th><th>Release</th><th class="figure">Own ε</th></tr></thead>
<tbody>${rows.join('\n')}${entries.length > 1 ? total : ''}</tbody></table>`;
  const notes = [
    entries.length > 1 &&
      `Each ε is at δ = ${delta.toExponential()}. They do not simply add up: the total is computed from the releases together.`,
    cap &&
      `The ledger has a cap of ${pair(cap.epsilon, cap.delta)}, and refuses any release that would pass it.`,
  ].filter(Boolean);
  return `<section${entries.length > 8 ? '' : ' class="whole"'}>
<h2>Uses of the data</h2>
<p>A <em>release</em> is one result computed from the private data, and each adds to the risk. The
<em>ledger</em> is the record of them, and this report counts all that it held. The ε (epsilon) of a
release is its cost in privacy.</p>
${entries.length > 0 ? table : '<p>The ledger held no release.</p>'}
${notes.length > 0 ? element('p', notes.join(' ')) : ''}
</section>`;
}
