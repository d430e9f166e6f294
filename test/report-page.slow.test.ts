// The layout of the privacy report, in headless Chromium.
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { privacyReportHtml } from '../packages/privgrad/src/report/html';
import {
  STORED,
  entry,
  gaussian,
  reportOf,
  sampled,
} from '../packages/privgrad/test/report/reports';
import { lacks, onPath } from './support/tools';

const executablePath =
  process.env.CHROME_BIN ?? onPath('chromium', 'chromium-browser', 'google-chrome');
const FLAGS = [
  ...['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-background-networking'],
  ...['--disable-component-update', '--disable-sync'],
];

const target = 'days_between_discharge_and_first_unplanned_readmission_to_any_hospital';
const REPORTS = {
  stored: STORED,
  'long names and a warning': reportOf(
    [entry(gaussian(90), { name: 'x'.repeat(200) }), entry(sampled(0.5, 0.2, 9), { name: target })],
    { subject: { target, dataset: 'y'.repeat(200) }, caveats: [`A seed was used for ${target}.`] },
  ),
  'a tiny ε': reportOf([entry(sampled(4000, 0.5, 3))], { delta: 1e-12 }),
};

/** In the page: words of ordinary length that are split over lines. */
function brokenWords() {
  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  const broken = [];
  for (let node; (node = walker.nextNode());) {
    for (const { 0: word, index } of node.data.matchAll(/[\p{L}\d]+/gu)) {
      const range = document.createRange();
      range.setStart(node, index);
      range.setEnd(node, index + word.length);
      if (word.length < 30 && range.getClientRects().length > 1) broken.push(word);
    }
  }
  return broken;
}

/** In the page: labels of charts that are too small, cut off or on top of one another. */
function illegibleLabels() {
  const labels = [...document.querySelectorAll('svg text')];
  const overlap = (a, b) =>
    a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
  const isIllegible = (label) => {
    const [box, frame] = [label, label.ownerSVGElement].map((each) => each.getBoundingClientRect());
    return (
      parseFloat(getComputedStyle(label).fontSize) * label.getScreenCTM().a < 12 ||
      box.left < frame.left ||
      box.right > frame.right ||
      labels.some((other) => other !== label && overlap(box, other.getBoundingClientRect()))
    );
  };
  return labels.filter(isIllegible).map((label) => label.textContent);
}

describe.skipIf(lacks('Chromium', executablePath, 'the report’s layout'))('the report page', () => {
  let browser, page;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath, args: FLAGS });
    page = await browser.newPage();
  });
  afterAll(() => browser?.close());

  it.each(Object.keys(REPORTS))('reads on a phone and on a desk: %s', async (name) => {
    await page.setContent(privacyReportHtml(REPORTS[name]));
    expect(await page.locator('svg').count()).toBeGreaterThan(1);
    for (const width of [320, 360, 700, 1200]) {
      await page.setViewportSize({ width, height: 640 });
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
      expect(await page.evaluate(brokenWords)).toEqual([]);
      expect(await page.evaluate(illegibleLabels)).toEqual([]);
    }
  });

  it('prints dark on white from a dark screen, on three sheets', async () => {
    await page.setContent(privacyReportHtml(STORED));
    const colours = () =>
      page.evaluate(() => {
        const { color, backgroundColor } = getComputedStyle(document.documentElement);
        return [color, backgroundColor].map((rgb) =>
          rgb.match(/\d+/)[0] > 127 ? 'light' : 'dark',
        );
      });
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await colours()).toEqual(['light', 'dark']);
    await page.emulateMedia({ media: 'print' });
    expect(await colours()).toEqual(['dark', 'light']);
    const pdf = (await page.pdf({ format: 'A4' })).toString('latin1');
    expect(pdf.match(/\/Type \/Page\b/g)).toHaveLength(3);
  });
});
