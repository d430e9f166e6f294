import fc from 'fast-check';
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';
import { expect, it } from 'vitest';
import { symmetricEigen } from '../src/optimize/eigen';

// Small whole entries give repeated eigenvalues and zero rows too.
const entries = fc.constantFrom(fc.integer({ min: -1, max: 1 }), fc.integer({ min: -99, max: 99 }));
const symmetric = fc
  .tuple(fc.integer({ min: 1, max: 24 }), entries)
  .chain(([n, entry]) =>
    fc
      .array(entry, { minLength: n * n, maxLength: n * n })
      .map((all) => Matrix.from1DArray(n, n, all)),
  )
  .map((square) => Matrix.add(square, square.transpose()));

it("has ml-matrix's eigenvalues, and orthonormal vectors that rebuild the matrix", () => {
  const property = fc.property(symmetric, (matrix) => {
    const { values, vectors } = symmetricEigen(matrix.to2DArray().map((r) => Float64Array.from(r)));
    const reference = new EigenvalueDecomposition(matrix, { assumeSymmetric: true });
    expect([...values.toSorted()]).toEqual(
      reference.realEigenvalues.map((x) => expect.closeTo(x, 9)),
    );
    const basis = new Matrix(vectors.map((vector) => [...vector]));
    const rebuilt = basis
      .transpose()
      .mmul(Matrix.diag([...values]))
      .mmul(basis);
    expect(rebuilt.sub(matrix).norm()).toBeLessThan(1e-9);
    expect(basis.mmul(basis.transpose()).sub(Matrix.eye(basis.rows)).norm()).toBeLessThan(1e-12);
  });
  fc.assert(property, { numRuns: 60, seed: 1 });
});
