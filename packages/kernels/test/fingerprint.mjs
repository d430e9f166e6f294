// Prints a hash of the noise, and results that threads share out. Run with the addon's path.
import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';

const addon = createRequire(import.meta.url)(process.argv[2]);
const made = (length, fill) => {
  const out = new Float32Array(length);
  fill(out);
  addon.finish();
  return out;
};
const hash = (values) => createHash('sha256').update(values).digest('hex');

const N = 2400 * 125;
const z = made(N, (out) =>
  addon.addGaussian(new Float32Array(N), out, new Uint8Array(32), 9, 1, 1),
);
const part = (length) => z.subarray(N - length);
const conv = [24, 5, 19, 10, 5, 3, 2, 1, 1, 10, 5, 3, 2, 1, 1];
const results = [
  made(300 * 70, (out) =>
    addon.matMul(z, part(70_000), null, out, [1, 1, 300, 1000, 70], false, true),
  ),
  made(300 * 70, (out) =>
    addon.matMul(z, part(70_000), null, out, [1, 1, 300, 1000, 70], true, false),
  ),
  made(125 * 70, (out) =>
    addon.matMul(z, part(168_000), null, out, [1, 1, 125, 2400, 70], true, false),
  ),
  made(300 * 125, (out) =>
    addon.matMul(
      z.map((x) => Math.max(x, 0)),
      part(125_000),
      null,
      out,
      [1, 1, 300, 1000, 125],
      false,
      false,
    ),
  ),
  made(3000, (out) => addon.matMul(part(100), z, null, out, [1, 1, 1, 100, 3000], false, false)),
  made(11_400, (out) => addon.conv2D(part(12_000), part(855), part(19), out, conv)),
  made(12_000, (out) => addon.conv2DInputGradient(part(11_400), part(855), out, conv)),
  made(855, (out) => addon.conv2DFilterGradient(part(12_000), part(11_400), out, conv, false)),
  made(N, (out) =>
    addon.poolGradient(z, part(75_000), out, [120, 25, 25, 10, 5, 2, 2, 1, 0, 10, 5, 2, 2, 1, 0]),
  ),
  made(N, (out) => addon.softmax(z, out, [2400, 125])),
  made(N, (out) => addon.unary('Tanh', z, out, 0, 0)),
  made(N, (out) => addon.copy(z, [0, 1, 125], out, [0, 2400, 1], [125, 2400])),
  made(125, (out) => addon.reduce('Sum', z, out, [1, 2400, 125])),
  made(2400, (out) => addon.rowSquaredNorms(z, out, 125)),
  made(40 * 6 * 21, (h) => {
    const [c, gates] = [new Float32Array(h.length), new Float32Array(4 * h.length)];
    addon.lstm(
      [part(gates.length), part(4 * 21 * 21).map((w) => w / 8), part(840), part(840)],
      [h, c, gates],
      [40, 6, 21],
      false,
    );
  }),
];
console.log(
  JSON.stringify({
    threads: addon.threadCount(),
    instructions: addon.instructionSet(),
    noise: hash(z),
    hashes: results.map(hash),
    samples: results.flatMap((values) => [...values.filter((_, i) => i % 101 === 0)]),
  }),
);
