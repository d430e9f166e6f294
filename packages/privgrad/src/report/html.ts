import { type Accountant, type EventDefinition, pldAccountant } from '@privgrad/accounting';
import { type PrivacyReport, checkOptions } from '@privgrad/core';
import { OURS } from '../definitions';
import { attackHtml } from './attack';
import { curveReading } from './bounds';
import { type ReportFacts, factsOf } from './facts';
import { element, escapeHtml } from './format';
import { identityHtml } from './identity';
import { releasesHtml } from './releases';
import { riskOf } from './risk';
import { STYLE, footerStyle } from './style';
import { summaryHtml, warningHtml } from './summary';
import { assumptionsHtml, chartsHtml, statementHtml, termsHtml } from './technical';

/** Options of {@link privacyReportHtml}. */
export interface ReportOptions {
  /** The heading; "Privacy report" unless set. */
  readonly title?: string;
  /** The custom events of plugins from other packages. */
  readonly definitions?: readonly EventDefinition[];
}

function sectionsOf(facts: ReportFacts, accountant: Accountant): string[] {
  if (facts.trial) return [identityHtml(facts)];
  if (facts.epsilon === Infinity) return [identityHtml(facts), releasesHtml(facts, accountant)];
  const events = facts.entries.map(({ mechanism }) => mechanism.event);
  const refusal = accountant.refusal({
    adjacency: facts.adjacency,
    event: { kind: 'composed', events },
  });
  const isKnown = refusal === undefined;
  const risk = riskOf(facts, isKnown ? accountant : undefined);
  const charts = isKnown
    ? chartsHtml(facts, accountant)
    : element('p', `The curves of ε cannot be drawn: ${refusal}`);
  return [
    summaryHtml(facts, risk),
    identityHtml(facts),
    attackHtml(facts, risk, isKnown),
    releasesHtml(facts, accountant),
    assumptionsHtml(facts),
    termsHtml(),
    statementHtml(facts, charts),
  ];
}

/**
 * A report, or the parsed `privacy.json` of one, as a page that needs no other file and runs no
 * script. It holds nothing but the report, so it may be published whenever the model may.
 */
export function privacyReportHtml(given: PrivacyReport, options: ReportOptions = {}): string {
  checkOptions('privacyReportHtml', options, ['title', 'definitions']);
  const facts = factsOf(given);
  const { title = 'Privacy report', definitions = [] } = options;
  const known = new Map([...OURS, ...definitions].map((entry) => [entry.name, entry]));
  const accountant = curveReading(pldAccountant({ definitions: [...known.values()] }), facts.delta);
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${escapeHtml(title)}</title>
<style>${STYLE}${footerStyle(facts.model?.sha256)}</style>
<main>
${element('h1', title)}
${[warningHtml(facts), ...sectionsOf(facts, accountant)].join('\n')}
</main>
</html>
`;
}
