// The dominant root of a graph whose arcs have rates and real durations, and its eigenvectors.
//
// With x = log λ, an arc transmits rate · exp(−duration · x); Z(x) sums these by cell. I − Z(x) has
// only positive pivots exactly when x is above the root. So bisection finds the root of any graph,
// reducible and periodic ones too, and the factors just above it serve for inverse iteration.

import { Undefined, sum } from "./formulas.js";

/**
 * @typedef {object} Link An arc with a positive rate.
 * @property {number} arc
 * @property {number} source
 * @property {number} target
 * @property {number} logRate
 * @property {number} duration
 *
 * @typedef {object} Solution
 * @property {Link[]} links Those of the dominant component.
 * @property {number[]} stages
 * @property {Float64Array} right
 * @property {Float64Array} left
 * @property {number[]} flows left × transmission × right, by link.
 * @property {number} timedFlow The flows, each times its duration, summed.
 */

const LARGEST_LOG = 700;
const MOST_ITERATIONS = 80;

export const outOfRange = () => new Undefined("The numbers are too large or too small to compute.");

/**
 * Gaussian elimination of I − Z(x), from the last stage to the first.
 * @param {number} size @param {Link[]} links @param {number} x
 */
export function factorise(size, links, x) {
  const cells = new Float64Array(size * size);
  const pivots = new Float64Array(size);
  for (const { source, target, logRate, duration } of links) {
    cells[target * size + source] += Math.exp(logRate - duration * x);
  }
  for (let k = size - 1; k >= 0; k--) {
    pivots[k] = 1 - cells[k * size + k];
    for (let i = 0; i < k; i++) {
      if (cells[i * size + k] === 0) continue;
      const factor = cells[i * size + k] / pivots[k];
      for (let j = 0; j < k; j++) {
        if (cells[k * size + j] !== 0) cells[i * size + j] += factor * cells[k * size + j];
      }
    }
  }
  return { cells, pivots };
}

/** Whether the root is below x. @param {number} size @param {Link[]} links @param {number} x */
export const isAbove = (size, links, x) => factorise(size, links, x).pivots.every((p) => p > 0);

/** The links of each strongly connected component. @param {number} size @param {Link[]} links */
export function components(size, links) {
  /** @param {"source" | "target"} from @param {"source" | "target"} to */
  function reach(from, to) {
    const next = Array.from({ length: size }, () => /** @type {number[]} */ ([]));
    for (const link of links) next[link[from]].push(link[to]);
    return (/** @type {number} */ start) => {
      const found = new Set([start]);
      for (const stage of found) for (const other of next[stage]) found.add(other);
      return found;
    };
  }
  const [onward, back] = [reach("source", "target"), reach("target", "source")];
  const homes = new Int32Array(size).fill(-1);
  const parts = Array.from({ length: size }, () => /** @type {Link[]} */ ([]));
  for (let stage = 0; stage < size; stage++) {
    if (homes[stage] >= 0) continue;
    const before = back(stage);
    for (const other of onward(stage)) if (before.has(other)) homes[other] = stage;
  }
  for (const link of links) {
    if (homes[link.source] === homes[link.target]) parts[homes[link.source]].push(link);
  }
  return parts.filter((part) => part.length);
}

/** The log of the largest root, rounded up; −∞ without loops. @param {number} size @param {Link[][]} parts */
export function logRoot(size, parts) {
  const links = parts.flat();
  if (!links.length) return -Infinity;
  let [low, high] = [-LARGEST_LOG, LARGEST_LOG];
  // Starting near 0 keeps the transmissions of long arcs within range.
  for (let x = 0, stride = 1 / 64; x > low && x < high; stride *= 2) {
    if (isAbove(size, links, x)) [high, x] = [x, x - stride];
    else [low, x] = [x, x + stride];
  }
  for (let x = (low + high) / 2; high - low > 1e-18 && x > low && x < high; x = (low + high) / 2) {
    if (isAbove(size, links, x)) high = x;
    else low = x;
  }
  const overflows = links.some((link) => link.logRate - link.duration * low > LARGEST_LOG);
  if (low === -LARGEST_LOG || high === LARGEST_LOG || overflows) throw outOfRange();
  return high;
}

/**
 * Inverse iteration, until even the smallest entry is steady. Zeros stay exact.
 * @param {ReturnType<typeof factorise>} factors @param {number[]} stages @param {boolean} transposed
 */
function eigenvector({ cells, pivots }, stages, transposed) {
  const size = pivots.length;
  const [row, column] = transposed ? [1, size] : [size, 1];
  let vector = new Float64Array(size);
  for (const stage of stages) vector[stage] = 1;
  for (let turn = 0; turn < MOST_ITERATIONS; turn++) {
    const next = vector.slice();
    for (let k = size - 1; k > 0; k--) {
      for (let i = 0; i < k; i++) next[i] += (cells[i * row + k * column] * next[k]) / pivots[k];
    }
    for (let k = 0; k < size; k++) {
      for (let j = 0; j < k; j++) next[k] += cells[k * row + j * column] * next[j];
      next[k] /= pivots[k];
    }
    const [previous, total] = [vector, sum(next)];
    if (!(total < Infinity)) throw outOfRange();
    vector = next.map((entry) => entry / total);
    if (vector.every((entry, i) => Math.abs(entry - previous[i]) <= 1e-14 * entry)) break;
  }
  return vector;
}

/**
 * The eigenvectors over `links` at the root x of `parts`.
 * @param {number} size @param {Link[]} links @param {Link[][]} parts @param {number} x
 * @param {number} tie How near in x two roots must be to count as equal.
 * @returns {Solution}
 */
export function solveAt(size, links, parts, x, tie) {
  if (!parts.length) throw new Undefined("No loop is open, so the population dies out.");
  const below = factorise(size, parts.flat(), x - tie).pivots;
  const failing = [...below.keys()].filter((stage) => !(below[stage] > 0));
  const leader = parts.find((part) => part.some((link) => link.source === failing[0]));
  if (failing.length > 1 || !leader) {
    throw new Undefined("Separate parts of the life cycle grow equally fast, and none leads.");
  }
  const stages = [...new Set(leader.map((link) => link.source))];
  const factors = factorise(size, links, x);
  const [right, left] = [eigenvector(factors, stages, false), eigenvector(factors, stages, true)];
  const flows = leader.map(
    (link) => left[link.target] * Math.exp(link.logRate - link.duration * x) * right[link.source],
  );
  const timedFlow = sum(leader.map((link, i) => link.duration * flows[i]));
  if (!(timedFlow > 0 && timedFlow < Infinity)) throw outOfRange();
  return { links: leader, stages, right, left, flows, timedFlow };
}

/**
 * Each loop's share of growth, d·L·Δ / Σ d·L·Δ, as `lcgraph.loops` defines it.
 *
 * The sum needs no list of all loops: at the root the adjugate of I − Z is a multiple of
 * right × left, and one minor gives that multiple.
 * @param {number} size @param {Solution} solution @param {number} x @param {number[][]} loops
 */
export function loopShares(size, { links, stages, right, left, timedFlow }, x, loops) {
  /** @param {number[]} omitted */
  function logMinor(omitted) {
    const out = new Set(omitted);
    const kept = links.filter((link) => !out.has(link.source) && !out.has(link.target));
    return sum(factorise(size, kept, x).pivots.map((p) => (p > 0 ? Math.log(p) : -Infinity)));
  }
  const hub = stages.reduce((a, b) => (right[b] * left[b] > right[a] * left[a] ? b : a));
  const logSum = logMinor([hub]) + Math.log(timedFlow / (right[hub] * left[hub]));
  const byArc = new Map(links.map((link) => [link.arc, link]));
  return loops.map((arcs) => {
    const loop = arcs.flatMap((arc) => byArc.get(arc) ?? []);
    if (loop.length < arcs.length) return 0;
    const duration = sum(loop.map((link) => link.duration));
    const logTransmission = sum(loop.map((link) => link.logRate)) - duration * x;
    return duration * Math.exp(logTransmission + logMinor(loop.map((k) => k.source)) - logSum);
  });
}
