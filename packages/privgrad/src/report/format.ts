import { roundUp } from '@privgrad/accounting/numerics';

/** Text for HTML or SVG, in an element or in a quoted attribute. */
export function escapeHtml(text: string): string {
  return text
    .replace(/(?![\n\t])[\p{Cc}\p{Cs}]/gu, '\uFFFD')
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Text for an element. A long name_like_this may wrap after its underscores, and not mid-word. */
export const wrappable = (text: string): string =>
  escapeHtml(text).replace(/\w{31,}/g, (name) => name.replaceAll('_', '_<wbr>'));

/** An element that holds only text. */
export const element = (tag: string, text: string): string => `<${tag}>${wrappable(text)}</${tag}>`;

/** A list of texts, without those that are `false`. */
export const list = (items: readonly (string | false)[]): string =>
  `<ul>${items.map((item) => (item ? element('li', item) : '')).join('')}</ul>`;

/** An upper bound on a chance, as a percentage. */
export const percent = (chance: number): string => `${roundUp(100 * Math.min(1, chance), 3)}%`;

/** A guarantee, with its ε rounded up. */
export const pair = (epsilon: number, delta: number): string =>
  `ε = ${roundUp(epsilon)}, δ = ${delta.toExponential()}`;

/** A small chance as "1 in 1,000", never rounded down, or as a number if that reads better. */
export function oneIn(chance: number): string {
  const odds = Math.floor(Number((1 / chance).toPrecision(12)));
  return odds >= 10 && odds <= 1e12 ? `1 in ${odds.toLocaleString('en-US')}` : String(chance);
}
