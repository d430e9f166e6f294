/**
 * A figure that is NOT a privacy guarantee: the true ε may be far higher. It is an object so that it
 * cannot be passed where an ε is expected.
 */
export interface Estimate {
  /** A `lower-bound` is at most the ε it speaks of; an `approximation` may err either way. */
  readonly kind: 'lower-bound' | 'approximation';
  readonly method: string;
  readonly estimatedEpsilon: number;
}
