/** Shortens an upper bound, 0 or more, to a few significant digits. It never rounds down. */
export function roundUp(value: number, digits = 4): number {
  if (value === 0 || !Number.isFinite(value)) return value;
  const nearest = Number(value.toPrecision(digits));
  if (nearest >= value) return nearest;
  return Number((nearest + 10 ** (Math.floor(Math.log10(value)) + 1 - digits)).toPrecision(digits));
}
