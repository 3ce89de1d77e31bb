// The model as `explorer_data.py` sends it, and its formulas: values, derivatives and faults.

/**
 * @typedef {object} Parameter
 * @property {string} name
 * @property {string} title What the page calls it.
 * @property {number} slot Where its value is on the tape.
 * @property {string | null} formula Null for a free parameter.
 * @property {number} value At the start; this and the range are 0 for a derived parameter.
 * @property {number} low
 * @property {number} high
 * @property {number} step
 * @property {number[]} arcs The arcs that depend on it.
 *
 * @typedef {object} Arc
 * @property {number} source
 * @property {number} target
 * @property {string} kind
 * @property {number} rate The slot of the rate over the whole arc.
 * @property {number} duration The slot of the duration.
 * @property {number[]} steps The slots of the rates that were declared by step.
 * @property {boolean} perStep Whether `steps` holds one rate for every step.
 * @property {boolean} varies Whether the rate depends on a head count.
 * @property {string} formula
 * @property {string} timing The formula of the duration.
 *
 * @typedef {object} HeadCount
 * @property {number} slot
 * @property {number[]} named The stages that it names.
 * @property {number[]} grouped Those of the clusters that it names, or all; their waypoints count too.
 *
 * @typedef {object} Model
 * @property {string} name
 * @property {"none" | "frequency" | "density"} feedback
 * @property {string[]} stages Their names, short if need be.
 * @property {Arc[]} arcs
 * @property {Parameter[]} parameters
 * @property {HeadCount[]} counts
 * @property {(number | null)[]} constants The tape before anything is computed.
 * @property {[number, string, number, number][]} program Result, operation and two operands.
 * @property {number[][]} loops
 * @property {{rounding: number, tie: number, noise: number}} tolerances
 *
 * @typedef {object} Numbers The arcs under one setting of the parameters.
 * @property {Float64Array} tape
 * @property {number[]} rates
 * @property {number[]} durations
 *
 * @typedef {object} Fault
 * @property {string} key The same for the same fault under other values.
 * @property {string} text
 * @property {number[]} arcs
 * @property {boolean} fatal Whether it leaves nothing to compute.
 */

/** A quantity does not exist. The message says why, to the reader of the page. */
export class Undefined extends Error {}

/** @param {ArrayLike<number>} numbers */
export function sum(numbers) {
  let total = 0;
  for (let i = 0; i < numbers.length; i++) total += numbers[i];
  return total;
}

/** @param {Arc} arc */
export const reproduces = (arc) => arc.kind === "fertility" || arc.kind === "clonal";

/** @param {Model} model @param {Arc} arc */
export function describe(model, arc) {
  const kind = { rate: "the arc", clonal: "clonal growth" }[arc.kind] ?? arc.kind;
  const [source, target] = [model.stages[arc.source], model.stages[arc.target]];
  return arc.source === arc.target && arc.kind === "survival"
    ? `survival within ${source}`
    : `${kind} from ${source} to ${target}`;
}

/** At the corner of a min or max there is no derivative. @type {(a: number, b: number) => number} */
const ifLess = (a, b) => (a === b ? NaN : Number(a < b));

/** 1 + s + … + s^(n−1), for any real n. @type {(s: number, n: number) => number} */
const geometricSum = (s, n) => (s === 1 || n === 0 ? n : Math.expm1(n * Math.log(s)) / (s - 1));

/** @type {(s: number, n: number, result: number) => [number, number]} */
function geometricSlopes(s, n, result) {
  const x = Math.log(s);
  // Near s = 1 the quotient cancels, so the series of d/dx log((e^x − 1) / x) stands in.
  const slope = (/** @type {number} */ y) => 1 / 2 + y / 12 - y ** 3 / 720 + y ** 5 / 30240;
  const byRatio =
    Math.abs(x) * Math.max(n, 1) < 0.05
      ? (result * (n * slope(n * x) - slope(x))) / s
      : ((n && n * s ** (n - 1)) - result) / (s - 1);
  return [byRatio, s === 1 ? 1 : s && (s ** n * x) / (s - 1)];
}

/**
 * Each operation, and its partial derivatives by both operands given the result r.
 * @type {Record<string, [(a: number, b: number) => number,
 *   (a: number, b: number, r: number) => [number, number]]>}
 */
const OPERATIONS = {
  "+": [(a, b) => a + b, () => [1, 1]],
  "-": [(a, b) => a - b, () => [1, -1]],
  "*": [(a, b) => a * b, (a, b) => [b, a]],
  "/": [(a, b) => a / b, (_, b, r) => [1 / b, -r / b]],
  "**": [(a, b) => a ** b, (a, b, r) => [b && b * a ** (b - 1), r && r * Math.log(a)]],
  exp: [Math.exp, (_a, _b, r) => [r, 0]],
  log: [Math.log, (a) => [1 / a, 0]],
  sqrt: [Math.sqrt, (_a, _b, r) => [0.5 / r, 0]],
  min: [Math.min, (a, b) => [ifLess(a, b), ifLess(b, a)]],
  max: [Math.max, (a, b) => [ifLess(b, a), ifLess(a, b)]],
  geometric_sum: [geometricSum, geometricSlopes],
  derive: [(a) => a, () => [1, 0]],
};

/** Compute every formula on a tape whose inputs are set. @param {Model} model @param {Float64Array} tape */
export function compute(model, tape) {
  for (const [slot, operation, a, b] of model.program) {
    tape[slot] = OPERATIONS[operation][0](tape[a], tape[b]);
  }
  return tape;
}

/**
 * Turn derivatives by some slots into derivatives by all that they rest on, in place.
 * @param {Model} model @param {Float64Array} tape @param {Float64Array} weights
 */
export function differentiate(model, tape, weights) {
  for (let i = model.program.length - 1; i >= 0; i--) {
    const [slot, operation, a, b] = model.program[i];
    if (weights[slot] === 0) continue;
    const [byA, byB] = OPERATIONS[operation][1](tape[a], tape[b], tape[slot]);
    if (byA !== 0) weights[a] += weights[slot] * byA;
    if (byB !== 0) weights[b] += weights[slot] * byB;
  }
  return weights;
}

/**
 * The slots for which `differentiate` passed over 0 × ∞ or a corner, as in n / h at h = 0.
 * @param {Model} model @param {Float64Array} tape @param {Float64Array} weights What it returned.
 */
export function indeterminate(model, tape, weights) {
  const used = new Set(model.arcs.flatMap(({ rate, duration }) => [rate, duration]));
  /** @type {Set<number>} */
  const found = new Set();
  for (const [slot, operation, ...operands] of [...model.program].reverse()) {
    if (!used.has(slot)) continue;
    const slopes = OPERATIONS[operation][1](tape[operands[0]], tape[operands[1]], tape[slot]);
    operands.forEach((operand, i) => {
      used.add(operand);
      if (found.has(slot) || !(weights[slot] || Number.isFinite(slopes[i]))) found.add(operand);
    });
  }
  return found;
}

/** @param {Model} model @param {Float64Array} tape @returns {Numbers} */
export function readArcs(model, tape) {
  /** 1 - 0.9 - 0.1 is just below 0 in floats. @param {number} slot */
  const read = (slot) => (tape[slot] < 0 && tape[slot] >= -model.tolerances.noise ? 0 : tape[slot]);
  return {
    tape,
    rates: model.arcs.map((arc) => read(arc.rate)),
    durations: model.arcs.map((arc) => read(arc.duration)),
  };
}

/** Rates that need a head count are NaN. @param {Model} model @param {number[]} values */
export function evaluate(model, values) {
  const tape = Float64Array.from(model.constants, (constant) => constant ?? NaN);
  model.parameters.forEach((parameter, i) => (tape[parameter.slot] = values[i]));
  return readArcs(model, compute(model, tape));
}

/**
 * The arcs of duration 0, each after all that lead to it; fewer if some form a loop.
 * @param {Model} model @param {number[]} instant
 */
export function inFlowOrder(model, instant) {
  /** @type {number[]} */
  const ordered = [];
  for (let left = instant; left.length;) {
    const awaited = new Set(left.map((i) => model.arcs[i].target));
    const ready = left.filter((i) => !awaited.has(model.arcs[i].source));
    if (!ready.length) break;
    ordered.push(...ready);
    left = left.filter((i) => awaited.has(model.arcs[i].source));
  }
  return ordered;
}

/** What is wrong with a rate or duration; empty if nothing. @param {number} value */
export function flaw(value, noise = 0) {
  if (value < -noise) return `is negative (−${Number((-value).toPrecision(3))})`;
  if (Number.isNaN(value)) return "has no value (as with 0/0, or the root of a negative number)";
  return value === Infinity ? "is infinite" : "";
}

/** @param {Model} model @param {Numbers} numbers @returns {Fault[]} */
export function findFaults(model, { tape, rates, durations }) {
  /** @type {Fault[]} */
  const faults = [];
  /** @type {(key: string, text: string, arcs: number[], fatal?: boolean) => void} */
  const add = (key, text, arcs, fatal = true) => void faults.push({ key, text, arcs, fatal });
  const survival = model.stages.map(() => ({ total: 0, arcs: /** @type {number[]} */ ([]) }));
  model.arcs.forEach((arc, i) => {
    const own = arc.varies ? [] : [rates[i], ...arc.steps.map((slot) => tape[slot])];
    const ofRate = own.map((rate) => flaw(rate, model.tolerances.noise)).find(Boolean);
    const ofTime = flaw(durations[i]);
    if (ofTime) add(`time ${i}`, `The duration of ${describe(model, arc)} ${ofTime}.`, [i]);
    else if (ofRate) add(`rate ${i}`, `The rate of ${describe(model, arc)} ${ofRate}.`, [i]);
    if (arc.kind !== "survival") return;
    const firstLeg = arc.steps.length && durations[i] >= 1 ? tape[arc.steps[0]] : rates[i];
    survival[arc.source].total += firstLeg || 0;
    survival[arc.source].arcs.push(i);
  });
  const instant = [...durations.keys()].filter((i) => durations[i] === 0);
  if (inFlowOrder(model, instant).length < instant.length) {
    add("loop", "A loop takes no time: each of its arcs has a duration of 0.", instant);
  }
  survival.forEach(({ total, arcs }, stage) => {
    if (total <= 1 + model.tolerances.rounding) return;
    const excess = Number((1 + Number((total - 1).toPrecision(3))).toPrecision(12));
    const text = `Survival out of ${model.stages[stage]} is ${excess}, which is above 1.`;
    add(`survival ${stage}`, text, arcs, false);
  });
  return faults;
}
