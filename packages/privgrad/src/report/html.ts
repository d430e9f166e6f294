import {
  type Accountant,
  type EventDefinition,
  composeMechanisms,
  epsilonFromJson,
  pldAccountant,
} from '@privgrad/accounting';
import { type PrivacyReport, checkNumber, checkOptions } from '@privgrad/core';
import { OURS } from '../definitions';
import { lineChart } from './chart';
import { epsilonOverDelta, epsilonOverSteps } from './curves';
import { escapeHtml, roundUp } from './format';

/** Options of {@link privacyReportHtml}. */
export interface ReportOptions {
  /** The heading; "Privacy report" unless set. */
  readonly title?: string;
  /** The custom events of plugins from other packages. */
  readonly definitions?: readonly EventDefinition[];
}

const STYLE = `
:root { color-scheme: light dark; --ink: #1d2329; --line: #d9dee3; --accent: #1f66b0; --panel: #f3f6f9 }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e6e9ec; --line: #3a424a; --accent: #7db4ee; --panel: #20262c }
}
body { font: 16px/1.5 system-ui, sans-serif; color: var(--ink); max-width: 46rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { font-size: 1.2rem; margin-top: 2rem }
.headline { font-size: 1.5rem; background: var(--panel); border-left: 4px solid var(--accent); padding: .7rem 1rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .4rem .6rem; border-bottom: 1px solid var(--line) }
th + th, td + td { text-align: right; white-space: nowrap }
svg text { fill: var(--ink); font-size: 13px }
.grid { stroke: var(--line) }
polyline { fill: none; stroke: var(--accent); stroke-width: 2 }
circle { fill: var(--accent) }`;

const element = (tag: string, text: string): string => `<${tag}>${escapeHtml(text)}</${tag}>`;

function statementHtml(statement: string): string {
  const blocks = statement.split('\n\n').map((block) => {
    const lines = block.split('\n');
    const items = lines.flatMap((line) =>
      line.startsWith('- ') ? element('li', line.slice(2)) : [],
    );
    const prose = lines.filter((line) => !line.startsWith('- ')).join(' ');
    return element('p', prose) + (items.length > 0 ? `<ul>${items.join('')}</ul>` : '');
  });
  return blocks.join('\n');
}

/** Each figure follows from P(S) ≤ e^ε·Q(S) + δ alone, and is rounded up. */
function meaningHtml({ epsilon, delta }: PrivacyReport): string {
  const percent = (chance: number): string => `${roundUp(100 * Math.min(1, chance), 3)}%`;
  const raised = (chance: number): number =>
    Math.min(Math.exp(epsilon) * chance + delta, 1 - Math.exp(-epsilon) * (1 - delta - chance));
  const guess = 1 - (1 - delta) / (1 + Math.exp(epsilon));
  const rows: [string, string, number][] = [
    ['A guess at whether their data was used, at even odds, is right', '50%', guess],
    ['A test that wrongly flags 1 outsider in 100 flags them', '1%', raised(0.01)],
    ['A harm that had a chance of 1 in 1,000 befalls them', '0.1%', raised(0.001)],
  ];
  const body = rows.map(([what, without, most]) =>
    [what, without, percent(most)].map((cell) => element('td', cell)).join(''),
  );
  return `<p>Suppose that someone holds the model and knows everyone else&#39;s data. These limits hold
for a person who contributed one of the units that the statement protects.</p>
<table><tr><th>The chance that…</th><th>Without their data</th><th>With it, at most</th></tr>
${body.map((cells) => `<tr>${cells}</tr>`).join('\n')}</table>
<p>These are worst cases. They do not stop the model from learning what is true of people in
general, and that may say something about a person whether or not their data was used.</p>`;
}

function curvesHtml(report: PrivacyReport, accountant: Accountant): string {
  const { epsilon, delta, steps, entries } = report;
  const refusal = accountant.refusal(composeMechanisms(entries.map((entry) => entry.mechanism)));
  if (refusal !== undefined) return element('p', `The curves cannot be drawn: ${refusal}`);
  const bySteps = epsilonOverSteps(report, accountant);
  return [
    '<h2>ε over the steps</h2>',
    bySteps.length > 0
      ? '<p>The total after each step of training. Other uses of the data count from step 0.</p>' +
        lineChart({ title: 'ε by step', xName: 'step', points: bySteps, mark: [steps, epsilon] })
      : '<p>This run is accounted as a whole, so the final ε is the bound at every step.</p>',
    '<h2>ε against δ</h2>',
    '<p>The curve joins other pairs that also hold for this model. The dot is the one stated above.</p>',
    lineChart({
      title: 'ε against δ',
      xName: 'δ',
      points: epsilonOverDelta(report, accountant),
      mark: [Math.log10(delta), epsilon],
      xLabel: (power) => `1e${power}`,
    }),
  ].join('\n');
}

/**
 * A report, or the parsed `privacy.json` of one, as a page that needs no other file and runs no
 * script. It holds nothing but the report, so it may be published whenever the model may.
 */
export function privacyReportHtml(given: PrivacyReport, options: ReportOptions = {}): string {
  checkOptions('privacyReportHtml', options, ['title', 'definitions']);
  if (typeof given?.statement !== 'string' || !Array.isArray(given.entries)) {
    throw new TypeError('privacyReportHtml needs the report of a run, or its parsed privacy.json.');
  }
  const { version = 1 } = given as { version?: unknown };
  if (version !== 1) {
    throw new Error(
      `This report has version ${version}, which is not known here. Upgrade privgrad.`,
    );
  }
  const epsilon = given.epsilon === Infinity ? Infinity : epsilonFromJson(given.epsilon);
  const delta = checkNumber('delta', given.delta, { above: 0, below: 1 });
  const report = { ...given, epsilon, delta };
  const { title = 'Privacy report', definitions = [] } = options;
  const known = new Map([...OURS, ...definitions].map((entry) => [entry.name, entry]));
  const isPrivate = epsilon < Infinity;
  const headline = isPrivate
    ? `ε = ${roundUp(epsilon)}, δ = ${delta.toExponential()}`
    : 'Not private: ε = Infinity';
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
${element('title', title)}
<style>${STYLE}</style>
${element('h1', title)}
<p class="headline">${headline}</p>
<h2>The guarantee</h2>
${statementHtml(report.statement)}
<h2>What it means for one person</h2>
${isPrivate ? meaningHtml(report) : '<p>Nothing limits what the model reveals about them.</p>'}
${isPrivate ? curvesHtml(report, pldAccountant({ definitions: [...known.values()] })) : ''}
</html>
`;
}
