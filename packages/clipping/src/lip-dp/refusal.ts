/** Nothing clips a gradient, so whatever has no proved bound must be refused. */
export function cannotBound(what: string, remedy = 'Leave it out'): Error {
  return new Error(`lipDp cannot bound the gradients of ${what}. ${remedy}, or use flatClip.`);
}
