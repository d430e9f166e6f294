/**
 * One value for the whole program, even if this package is evaluated twice, as ESM and CommonJS or by a
 * hot reload. Use it for state on which a guarantee depends. What a name holds must never change.
 */
export function sharedState<T>(name: string, create: () => T): T {
  return ((globalThis as Record<symbol, unknown>)[Symbol.for(`privgrad.${name}`)] ??=
    create()) as T;
}
