/**
 * The facts that a plugin can declare about itself, and that other plugins can refuse. A package adds
 * its own with `declare module '@privgrad/core' { interface Traits { 'my-trait': true } }`.
 */
export interface Traits {
  /** It releases a second sum beside the gradient, from the same batch. */
  'side-sum': true;
  /** Its clip norm or clip rule follows released values. */
  'adaptive-clip': true;
  /** Its noise multiplier follows released values. */
  'adaptive-noise': true;
  /** Its noise is correlated from one step to the next. */
  'correlated-noise': true;
  /** Its estimates are right only if each step's noise is independent of the others'. */
  'assumes-independent-noise': true;
  /** It trains different variables at different steps. */
  'changing-variables': true;
  /** It rescales each coordinate before clipping, by factors that change during the run. */
  'moving-scales': true;
  /** It projects gradients on a basis that changes during the run. */
  'moving-basis': true;
  /** It mixes earlier releases into the update. */
  'filtered-update': true;
  /** Its options name layers, which it looks up in `setup`. The core reads this one on resuming. */
  'names-layers': true;
  /** Its `transform` takes and gives one gradient for each variable. The core orders transforms by it. */
  'needs-variable-shapes': true;
}

/** The name of a known trait. Write `[…] satisfies Trait[]` to have the compiler check a list. */
export type Trait = keyof Traits;

/** The traits that a plugin refuses, each with the reason and a way out. Use it with `satisfies`. */
export type Refusals = { readonly [T in Trait]?: string };
