import { parseArgs } from 'node:util';
import { CASES } from './cases';
import { findPython, installPeers } from './peer';
import type { Row } from './row';
import { trainingBench } from './training';

const SUITES: Readonly<Record<string, (python?: string) => Promise<readonly Row[]>>> = {
  accounting: async (python) => (await import('./accounting')).accountingBench(python),
  matrix: async (python) => (await import('./matrix')).matrixBench(python),
  scaling: async () => (await import('./scaling')).scalingBench(),
  mpi: async () => (await import('./mpi')).mpiBench(),
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { json: { type: 'boolean' }, 'install-peers': { type: 'boolean' } },
});
const names = positionals.length > 0 ? positionals : Object.keys(CASES);
if (!names.every((name) => name in CASES || name in SUITES)) {
  const known = [...Object.keys(CASES), ...Object.keys(SUITES)].join(', ');
  console.error(`Usage: npm run bench -- [NAME…] [--json] [--install-peers]\nNames: ${known}`);
  process.exit(2);
}

if (values['install-peers']) installPeers();
const python = findPython();
if (!python) console.error('The peers are not installed. Add --install-peers to time them too.');

const cases: Row[] = [];
for (const name of names) {
  console.error(`Timing ${name}…`);
  cases.push(
    ...(name in SUITES ? await SUITES[name](python) : [await trainingBench(name, python)]),
  );
}

const peakGflops = cases.some((row) => row.gflops)
  ? (await (await import('./peak')).measurePeak()) / 1e9
  : undefined;

/** Prints the columns that some row fills. */
function printTable(columns: Readonly<Record<string, (row: Row) => unknown>>): void {
  const cell = (value: unknown): unknown =>
    typeof value === 'number' ? Number(value.toPrecision(3)) : value;
  const cellsOf = (row: Row): [string, unknown][] =>
    Object.entries(columns).flatMap(([title, of]) => (of(row) ? [[title, cell(of(row))]] : []));
  const rows = cases.filter((row) => cellsOf(row).length > 0);
  if (rows.length === 0) return;
  console.table(
    Object.fromEntries(rows.map((row) => [row.name, Object.fromEntries(cellsOf(row))])),
  );
}

printTable({
  'private ms': (row) => row.privateMs,
  'plain ms': (row) => row.plainMs,
  'peer ms': (row) => row.peerMs,
  'PyTorch plain ms': (row) => row.peerPlainMs,
  'jax_privacy ms': (row) => row.jaxMs,
  'flat clip ms': (row) => row.flatMs,
  'peer / private': (row) => row.peerMs && row.peerMs / row.privateMs,
  'private / plain': (row) => row.plainMs && row.privateMs / row.plainMs,
});
printTable({
  'AVX2 only ms': (row) => row.avx2Ms,
  'one thread ms': (row) => row.oneThreadMs,
  'GFLOP/s': (row) => row.gflops,
  '% of peak': (row) => (100 * Number(row.gflops)) / peakGflops!,
});
printTable({
  'private tensors MB': (row) => row.privateTensorMb,
  'plain tensors MB': (row) => row.plainTensorMb,
  'private process MB': (row) => row.privatePeakMb,
  'peer process MB': (row) => row.peerPeakMb,
});
for (const { name, note } of cases) if (note) console.log(`${name}: ${note}`);
if (values.json) console.log(JSON.stringify({ cases, peakGflops }));
