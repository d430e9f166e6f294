import { lineChart } from './chart';
import type { Point } from './curves';
import type { ReportFacts } from './facts';
import { escapeHtml, percent } from './format';
import type { Risk } from './risk';
import { attackQuestion } from './unit-words';

const CHART_POINTS = 120;

/** What the best possible attack achieves, as a table and as a curve. */
export function attackHtml(facts: ReportFacts, risk: Risk, isFromCurve: boolean): string {
  const rows: [string, string, number][] = [
    ['Right guesses, at even odds', '50%', risk.accuracy],
    ['Detections, with 1 false alarm in 100', '1%', risk.detection(0.01)],
    ['Detections, with 1 false alarm in 1,000', '0.1%', risk.detection(0.001)],
  ];
  const body = rows.map(
    ([what, luck, most]) =>
      `<tr><td>${what}</td><td class="figure">${luck}</td><td class="figure"><strong>${percent(most)}</strong></td></tr>`,
  );
  // The curve is steepest near 0, so the points crowd there.
  const points = Array.from({ length: CHART_POINTS + 1 }, (_, i): Point => {
    const falseAlarms = (i / CHART_POINTS) ** 3;
    return [100 * falseAlarms, 100 * risk.detection(falseAlarms)];
  });
  const chart = lineChart({
    title: 'Detections, at most',
    caption:
      'No attack can get above the solid line. The dashed line is luck: the closer the two, the ' +
      'better the protection. The dot is 1 false alarm in 100.',
    xName: 'False alarms',
    points,
    mark: [1, 100 * risk.detection(0.01)],
    ofRates: true,
  });
  const source = isFromCurve
    ? 'They come from the trade-off curve of all the releases listed below.'
    : 'They come from ε and δ alone, because a release below uses a method that is not known here.';
  return `<section class="whole">
<h2>What an attacker could find out</h2>
<p>The attacker has the model and all the other data, and wants to tell
${escapeHtml(attackQuestion(facts))}. A <em>detection</em> is rightly concluding that the real data
was used. A <em>false alarm</em> is concluding so when it was not.</p>
<div class="columns"><div>
<table><thead><tr><th>Attacker’s score</th><th class="figure">By luck</th><th class="figure">At most</th></tr></thead>
<tbody>${body.join('\n')}</tbody></table>
<p>These are limits on the best possible attack, rounded up, and not the results of a test. ${source}</p>
</div>${chart}</div>
</section>`;
}
