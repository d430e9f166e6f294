// Privacy loss distributions by quadrature and a plain FFT. It shares no code with the accountant.
const SIZE = 2 ** 16;

function fft(re, im, sign) {
  for (let i = 1, j = 0; i < SIZE; i++) {
    let bit = SIZE >> 1;
    for (; j & bit; bit >>= 1) j ^= bit;
    j ^= bit;
    if (i < j) [re[i], re[j], im[i], im[j]] = [re[j], re[i], im[j], im[i]];
  }
  for (let half = 1; half < SIZE; half *= 2) {
    for (let k = 0; k < half; k++) {
      const [c, s] = [Math.cos((Math.PI * k) / half), sign * Math.sin((Math.PI * k) / half)];
      for (let a = k, b = k + half; a < SIZE; a += 2 * half, b += 2 * half) {
        const x = re[b] * c - im[b] * s;
        const y = re[b] * s + im[b] * c;
        re[b] = re[a] - x;
        im[b] = im[a] - y;
        re[a] += x;
        im[a] += y;
      }
    }
  }
}

/** The densities of one release's output with the unit and without, and where they have mass. */
function densitiesOf({ noise = 'gaussian', sigma, rate = 1 }) {
  const base =
    noise === 'laplace'
      ? (x) => Math.exp(-Math.abs(x) / sigma)
      : (x) => Math.exp(-0.5 * (x / sigma) ** 2);
  const reach = (noise === 'laplace' ? 30 : 9) * sigma + 1;
  return { present: (x) => (1 - rate) * base(x) + rate * base(x - 1), absent: base, reach };
}

/** The masses of a run's loss, in one direction, at the losses (i − SIZE/2)·spacing. */
function lossesOf(run, direction, spacing) {
  const { present, absent, reach } = densitiesOf(run);
  const [p, q] = direction === 'remove' ? [present, absent] : [absent, present];
  const [re, im] = [new Float64Array(SIZE), new Float64Array(SIZE)];
  let total = 0;
  for (let x = -reach; x < reach; x += reach / 50_000) {
    const mass = p(x);
    const at = Math.max(-SIZE / 3, Math.min(SIZE / 3, Math.log(mass / q(x)) / spacing));
    // Sharing the mass between two cells keeps the mean.
    const low = Math.floor(at);
    re[(low + SIZE) % SIZE] += mass * (1 - at + low);
    re[(low + 1 + SIZE) % SIZE] += mass * (at - low);
    total += mass;
  }
  fft(re, im, -1);
  for (let k = 0; k < SIZE; k++) {
    const size = (Math.hypot(re[k], im[k]) / total) ** run.steps;
    const angle = Math.atan2(im[k], re[k]) * run.steps;
    [re[k], im[k]] = [size * Math.cos(angle), size * Math.sin(angle)];
  }
  fft(re, im, 1);
  return re.map((_, i) => re[(i + SIZE / 2) % SIZE] / SIZE);
}

/** δ at each of those losses taken as ε, negative ones too. */
function profileOf(masses, spacing) {
  const deltas = new Float64Array(SIZE);
  for (let i = SIZE - 2, above = 0, weighted = 0; i >= 0; i--) {
    above += masses[i + 1];
    weighted = (weighted + masses[i + 1]) * Math.exp(-spacing);
    deltas[i] = above - weighted;
  }
  return deltas;
}

/** The ε of the worst analyst who sees the loss of `first`, and then picks one of `choices`. */
export function chooserEpsilon(first, choices, delta, spacing) {
  const epsilons = ['remove', 'add'].map((direction) => {
    const masses = lossesOf(first, direction, spacing);
    const profiles = choices.map((run) => profileOf(lossesOf(run, direction, spacing), spacing));
    const worst = masses.map((_, i) => Math.max(...profiles.map((profile) => profile[i])));
    const deltaAt = (cells) =>
      masses.reduce((sum, mass, i) => sum + mass * (worst[cells + SIZE - i] ?? 0), 0);
    let [low, high] = [0, SIZE / 2];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (deltaAt(middle) > delta) low = middle;
      else high = middle;
    }
    return high * spacing;
  });
  return Math.max(...epsilons);
}
