/**
 * The error for a part of a model with no proved bound. `lipDp` clips no gradient, so it must
 * refuse.
 */
export function cannotBound(what: string, remedy = 'Leave it out'): Error {
  return new Error(`lipDp cannot bound the gradients of ${what}. ${remedy}, or use flatClip.`);
}
