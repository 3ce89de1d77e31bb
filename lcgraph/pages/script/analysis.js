// Everything that the page shows for one setting, or the reason why a part of it is absent.

import {
  Undefined,
  differentiate,
  evaluate,
  findFaults,
  indeterminate,
  readArcs,
} from "./formulas.js";
import { reproduces, sum } from "./formulas.js";
import { components, isAbove, logRoot, loopShares, outOfRange, solveAt } from "./solver.js";
import { BadRate, Step, census } from "./step.js";

/** @import { Model, Numbers, Fault } from "./formulas.js" */
/** @import { Link, Solution } from "./solver.js" */

/**
 * @typedef {object} Setting
 * @property {number[]} values By parameter.
 * @property {number[]} counts By stage, at time 0.
 * @property {number} steps
 *
 * @typedef {object} Quantities Each list is by arc, parameter, stage, loop or time.
 * @property {number} growth_rate
 * @property {number} net_reproductive_rate
 * @property {number} generation_time_stable
 * @property {number} generation_time_cohort
 * @property {number} generation_time_r0
 * @property {number} equilibrium_total
 * @property {number[]} rate
 * @property {number[]} elasticity
 * @property {number[]} sensitivity
 * @property {{sensitivity: number, elasticity: number}[]} effects On λ, or on the equilibrium.
 * @property {number[]} shares
 * @property {number[]} loops
 * @property {{total: number, stages: number[]}[]} projection
 */

const SMALLEST_TOTAL = 1e-300;
const MOST_STEPS = 1000;
const [FEWEST_TURNS, MOST_WORK] = [2000, 3e6];
const SETTLED = 1e-13;
const LEAST_SHARE = 1e-100;

/** What is known under one setting. */
export class Results {
  /** @param {Numbers} numbers @param {Fault[]} faults */
  constructor(numbers, faults) {
    this.numbers = numbers;
    this.faults = faults;
    /** @type {Partial<Quantities>} */
    this.found = {};
    /** @type {Partial<Record<keyof Quantities, string>>} */
    this.reasons = {};
  }

  /** @template {keyof Quantities} K @param {K} name @param {() => Quantities[K]} find */
  attempt(name, find) {
    try {
      this.found[name] = find();
    } catch (error) {
      if (!(error instanceof Undefined)) throw error;
      this.reasons[name] = error.message;
      if (error instanceof BadRate && !this.faults.some(({ key }) => key === "reached")) {
        this.faults.push({ key: "reached", text: error.message, arcs: [error.arc], fatal: false });
      }
    }
  }
}

/** A function that computes at its first call, and repeats its value or error. @template T @param {() => T} find */
function once(find) {
  /** @type {() => T} */
  let answer = () => {
    try {
      const value = find();
      answer = () => value;
    } catch (error) {
      answer = () => {
        throw error;
      };
    }
    return answer();
  };
  return () => answer();
}

/** @param {string} reason @returns {() => never} */
const absent = (reason) => () => {
  throw new Undefined(reason);
};

/** Logarithms keep a product over many steps from rounding to 0. @param {Model} model @param {Numbers} numbers @returns {Link[]} */
function linksOf(model, { tape, rates, durations }) {
  const links = model.arcs.map(({ source, target, steps, perStep }, arc) => {
    const duration = durations[arc];
    const byStep = sum(steps.map((slot) => Math.log(tape[slot]))) * (perStep ? duration : 1);
    const logRate = steps.length && rates[arc] < 1e-200 ? byStep : Math.log(rates[arc]);
    return { arc, source, target, logRate, duration };
  });
  return links.filter((link) => link.logRate > -Infinity);
}

/** @param {Model} model @param {Float64Array} tape @param {Float64Array} bySlot @param {number} output */
function effectsOn(model, tape, bySlot, output) {
  // At an equilibrium the zero weights are those of empty stages, which stay empty.
  const lost = model.feedback === "density" ? null : indeterminate(model, tape, bySlot);
  return model.parameters.map(({ slot }) => {
    const sensitivity = lost?.has(slot) ? NaN : bySlot[slot];
    return { sensitivity, elasticity: sensitivity && (sensitivity * tape[slot]) / output };
  });
}

/**
 * Shares by declared stage. Those under way count in the source of a survival arc, and in the
 * target of a birth. `counts` holds the waypoints too.
 * @param {Step} step @param {Float64Array} counts
 */
function pooled({ model, legs }, counts) {
  const shares = [...counts.slice(0, model.stages.length)];
  for (const { arc, to } of legs.filter((leg) => leg.to >= model.stages.length)) {
    const { kind, source, target } = model.arcs[arc];
    if (kind === "rate" && counts[to]) {
      throw new Undefined("Those under way on a long arc of unknown kind belong to no stage.");
    }
    shares[kind === "survival" ? source : target] += counts[to];
  }
  const total = sum(shares);
  if (!(total < Infinity)) throw outOfRange();
  if (!total) throw new Undefined("Nobody is left.");
  return shares.map((share) => share / total);
}

/** @param {Step} step @param {Setting} setting */
function startOf(step, { counts }) {
  const { stages } = step.model;
  counts.forEach((count, stage) => {
    if (!(count >= 0 && count < Infinity)) {
      throw new Undefined(`Give ${stages[stage]} a count of 0 or more.`);
    }
    if (count && step.passing.has(stage)) {
      throw new Undefined(`${stages[stage]} is left in no time, so its count must be 0.`);
    }
  });
  return Float64Array.from({ length: step.size }, (_, i) => counts[i] ?? 0);
}

/** @param {Step} step @param {Setting} setting */
function project(step, setting) {
  if (!(Number.isInteger(setting.steps) && setting.steps >= 1 && setting.steps <= MOST_STEPS)) {
    throw new Undefined(`Give a whole number of steps, from 1 to ${MOST_STEPS}.`);
  }
  /** @type {Float64Array} */
  let counts = startOf(step, setting);
  const path = [];
  for (let time = 0; time <= setting.steps; time++) {
    if (time) counts = step.apply(counts).next;
    if (sum(counts) < SMALLEST_TOTAL) counts.fill(0);
    const total = sum(counts);
    if (!(total < Infinity)) throw new Undefined("The counts grow too large. Take fewer steps.");
    path.push({ total, stages: [...counts.subarray(0, step.model.stages.length)] });
  }
  return { path, last: counts };
}

/**
 * Repeat a map until it is at rest, or until more would hold up the page.
 * @param {Step} step @param {Float64Array} start
 * @param {(counts: Float64Array) => Float64Array} map
 */
function iterate(step, start, map) {
  const turns = Math.max(
    FEWEST_TURNS,
    MOST_WORK / (40 + step.legs.length + step.model.program.length),
  );
  let [point, low, high] = [start, Infinity, 0];
  for (let turn = 0; turn < turns; turn++) {
    const next = map(point);
    let [change, total] = [0, 0];
    for (let i = 0; i < next.length; i++) {
      change += Math.abs(next[i] - point[i]);
      total += Math.abs(next[i]);
    }
    // A rare stage that still grows will upset the rest.
    const rising = () => next.some((count, i) => count > point[i] * (1 + 1e-9) && point[i] > 0);
    if (!(total < 1e150)) return { point: next, settled: false, low: 0, high: Infinity };
    if (change <= SETTLED * total && !rising()) {
      // Half as many turns again take what error is left down to rounding.
      const final = Array.from({ length: turn / 2 }).reduce(map, next);
      return { point: final, settled: true, low, high };
    }
    if (turn > turns / 2) [low, high] = [Math.min(low, total), Math.max(high, total)];
    point = next;
  }
  return { point, settled: false, low, high };
}

/** @param {Model} model @param {Numbers} numbers @param {() => Step} step @param {Results} results */
function linear(model, numbers, step, results) {
  const { arcs, tolerances } = model;
  const size = model.stages.length;
  const links = linksOf(model, numbers);
  const parts = components(size, links);
  const x = once(() => logRoot(size, parts));
  const growth = once(() => solveAt(size, links, parts, x(), tolerances.tie));
  const elasticity = once(() => {
    const { links, flows, timedFlow } = growth();
    const byArc = arcs.map(() => 0);
    links.forEach((link, i) => (byArc[link.arc] = flows[i] / timedFlow));
    return byArc;
  });
  const sensitivity = once(() => {
    const { left, right, timedFlow } = growth();
    return arcs.map(({ source, target }, i) => {
      const oneStep = (left[target] * right[source]) / timedFlow;
      return oneStep && oneStep * Math.exp((1 - numbers.durations[i]) * x());
    });
  });
  results.attempt("growth_rate", () => Math.exp(x()));
  results.attempt("rate", () => numbers.rates);
  results.attempt("elasticity", elasticity);
  results.attempt("sensitivity", sensitivity);
  results.attempt("loops", () => loopShares(size, growth(), x(), model.loops));
  results.attempt("effects", () => {
    const weights = new Float64Array(numbers.tape.length);
    arcs.forEach((arc, i) => {
      weights[arc.rate] += sensitivity()[i];
      weights[arc.duration] -= x() * Math.exp(x()) * elasticity()[i];
    });
    differentiate(model, numbers.tape, weights);
    return effectsOn(model, numbers.tape, weights, Math.exp(x()));
  });
  results.attempt("shares", () => {
    const { passing } = census(model, numbers);
    const counts = new Float64Array(step().size);
    growth().right.forEach((count, stage) => (counts[stage] = passing.has(stage) ? 0 : count));
    for (const leg of step().legs.filter(({ to }) => to >= size)) {
      counts[leg.to] = (counts[leg.from] * step().rate(leg, numbers.tape, 0)) / Math.exp(x());
    }
    return pooled(step(), counts);
  });
  generations(model, parts, x, growth, results);
}

/**
 * R0 is the growth rate on a clock that ticks at each birth, and only then.
 * @param {Model} model @param {Link[][]} parts @param {() => number} x
 * @param {() => Solution} growth @param {Results} results
 */
function generations(model, parts, x, growth, results) {
  const size = model.stages.length;
  const isBirth = (/** @type {Link} */ link) => reproduces(model.arcs[link.arc]);
  const breeding = parts.filter((part) => part.some(isBirth));
  const ticking = breeding.map((part) => part.map((k) => ({ ...k, duration: Number(isBirth(k)) })));
  const survival = breeding.flat().filter((link) => !isBirth(link));
  const logR0 = once(() =>
    isAbove(size, survival, Math.log1p(-model.tolerances.rounding))
      ? logRoot(size, ticking)
      : Infinity,
  );
  const renewal = once(() => {
    if (logR0() === Infinity) throw new Undefined("Some breeders never die.");
    if (!breeding.length) throw new Undefined("No loop passes through reproduction.");
    return solveAt(size, ticking.flat(), ticking, logR0(), model.tolerances.tie);
  });
  /** @param {Solution} solution */
  function timePerBirth({ links, flows }) {
    if (!links.some(isBirth)) throw new Undefined("Survival alone sets λ, so births play no part.");
    const time = sum(links.map((link, i) => flows[i] * results.numbers.durations[link.arc]));
    const mean = time / sum(flows.filter((_, i) => isBirth(links[i])));
    if (!(mean < Infinity)) throw outOfRange();
    return mean;
  }
  /** @type {Results["attempt"]} */
  const attempt = (name, find) =>
    results.attempt(
      name,
      model.arcs.some((arc) => arc.kind === "rate")
        ? absent("The model does not mark its births.")
        : find,
    );
  attempt("net_reproductive_rate", () => Math.exp(logR0()));
  attempt("generation_time_stable", () => timePerBirth(growth()));
  attempt("generation_time_cohort", () => timePerBirth(renewal()));
  attempt("generation_time_r0", () => {
    if (!renewal().stages.includes(growth().stages[0])) {
      throw new Undefined("Different parts of the life cycle set λ and R₀.");
    }
    // Near λ = 1 the quotient is rounding over rounding, and lies midway between the other two.
    return logR0() ** 2 * Math.abs(x()) < Number.EPSILON
      ? (timePerBirth(renewal()) + timePerBirth(growth())) / 2
      : logR0() / x();
  });
}

/** The rates at these counts; 0 for one that cannot be had and that nobody takes. @param {Step} step @param {Float64Array} counts */
function numbersAt(step, counts) {
  const numbers = readArcs(step.model, step.apply(counts).tape);
  numbers.rates = numbers.rates.map((rate) => (rate >= 0 && rate < Infinity ? rate : 0));
  return numbers;
}

/** A parameter in a duration moves in whole steps here. @param {Model} model @param {Float64Array} tape @param {Float64Array} bySlot */
function withoutDurations(model, tape, bySlot) {
  const timing = new Float64Array(tape.length);
  for (const arc of model.arcs) timing[arc.duration] = NaN;
  differentiate(model, tape, timing);
  return bySlot.map((derivative, slot) => derivative + timing[slot]);
}

/** The stage structure w with λw = f(w), where only proportions set the rates. @param {Step} step */
function stableStructure(step) {
  // Unlike starts, of which each sex leads in one.
  const starts = [1, -1, 0].map((tilt) =>
    new Float64Array(step.size).map((_, i) =>
      step.passing.has(i) ? 0 : Math.exp(2 * tilt * Math.sin(i * i + 1) + Math.cos(5 * i) / 4),
    ),
  );
  const base = step.apply(starts[0]).next;
  for (const scale of [2 ** -60, 2 ** -10, 2 ** 10, 2 ** 60]) {
    const scaled = step.apply(starts[0].map((count) => count * scale)).next;
    if (scaled.some((count, i) => Math.abs(count / scale - base[i]) > 1e-12 * base[i])) {
      throw new Undefined("The rates change with the size of the population, so there is no λ.");
    }
  }
  /** @param {Float64Array} counts */
  const advance = (counts) => {
    const { next } = step.apply(counts);
    const total = sum(next);
    return next.map((count) => count && count / total);
  };
  const survivors = step.targets.reduce(advance, advance(starts[0]));
  if (!sum(survivors)) return { right: survivors, rate: 0 };
  const [right, ...others] = starts.map((start) => {
    // A mating function is 0/0 without mates, so no share falls quite to 0.
    const { point, settled } = iterate(step, start, (counts) =>
      advance(counts).map((share, i) => start[i] && Math.max(share, LEAST_SHARE)),
    );
    if (!settled) throw new Undefined("The mix of stages does not settle, so there is no λ.");
    return point;
  });
  if (others.some((other) => other.some((share, i) => Math.abs(share - right[i]) > 1e-7))) {
    throw new Undefined("The mix of stages depends on the start, so there is no single λ.");
  }
  return { right, rate: sum(step.apply(right).next) };
}

/** The Jacobian's left eigenvector v, with v·w = 1. @param {Step} step @param {Float64Array} right @param {number} rate */
function leftEigenvector(step, right, rate) {
  const adjoint = step.adjoint(right);
  // The Jacobian keeps v·w, since Jw = λw, and the shares in w sum to 1.
  const { point, settled } = iterate(step, new Float64Array(step.size).fill(1), (left) =>
    adjoint(left).byCount.map((value, i) => (left[i] + value / rate) / 2),
  );
  const [above, below] = [1e-9, -1e-9].map((nudge) => {
    const near = right.map((share, i) => share * (1 + nudge * Math.sin(i * i + 1)));
    return step.adjoint(near)(point).byCount;
  });
  const jump = sum(above.map((value, i) => Math.abs(value - below[i])));
  if (!settled || !(jump <= 1e-5 * sum(above.map(Math.abs)))) {
    throw new Undefined("λ has no single derivative here, as at the corner of a min or max.");
  }
  const scale = sum(point.map((value, i) => value * right[i]));
  return point.map((value) => value / scale);
}

/** @param {Model} model @param {() => Step} step @param {Results} results */
function frequencyDependent(model, step, results) {
  const found = once(() => stableStructure(step()));
  const stable = () => (found().rate ? found() : absent("The population dies out.")());
  const atRest = once(() => numbersAt(step(), stable().right));
  const left = once(() => leftEigenvector(step(), stable().right, stable().rate));
  const derivatives = once(() => step().adjoint(stable().right)(left()));
  // Those under way are in the head counts, so it matters that an arc changes in its first step.
  const byArc = once(() => {
    const { right, rate } = stable();
    const { arrivals, tape } = step().apply(right);
    return model.arcs.map((_, i) => {
      const legs = [...step().legs, ...step().moves].filter(({ arc }) => arc === i);
      const [first, ...later] = legs.map((leg) => step().rate(leg, tape, 0));
      const takers = (step().durations[i] ? right : arrivals)[legs[0].from];
      const slope = derivatives().byArrival[legs[0].to] * takers;
      return {
        sensitivity: slope && later.reduce((quotient, each) => quotient / each, slope),
        elasticity: (slope * first) / rate,
      };
    });
  });
  results.attempt("growth_rate", () => found().rate);
  results.attempt("shares", () =>
    pooled(step(), stable().right).map((share) => (share > 1e-16 ? share : 0)),
  );
  results.attempt("rate", () => atRest().rates);
  results.attempt("sensitivity", () => byArc().map(({ sensitivity }) => sensitivity));
  results.attempt("elasticity", () => byArc().map(({ elasticity }) => elasticity));
  results.attempt("effects", () => {
    const { tape } = atRest();
    const bySlot = withoutDurations(model, tape, derivatives().bySlot);
    // There is no derivative by a parameter that at any other value brings in density dependence.
    const { right, rate } = stable();
    const doubled = step().adjoint(right.map((share) => 2 * share))(left()).bySlot;
    for (const { slot } of model.parameters.filter(({ formula }) => formula === null)) {
      const gap = Math.abs(bySlot[slot] - doubled[slot] / 2);
      if (gap > 1e-5 * Math.abs(bySlot[slot]) + 1e-9 * rate) bySlot[slot] = NaN;
    }
    return effectsOn(model, tape, bySlot, rate);
  });
  const unknown = absent("Undefined, as rates follow head counts.");
  results.attempt("net_reproductive_rate", unknown);
  results.attempt("generation_time_stable", unknown);
  results.attempt("generation_time_cohort", unknown);
  results.attempt("generation_time_r0", unknown);
  results.attempt("loops", absent("Loops have no shares where rates change with head counts."));
}

/** Where the projection comes to rest. @param {Step} step @param {Float64Array} start */
function settle(step, start) {
  const vanished = 1e-30 * Math.min(1, sum(start));
  const { point, settled, low, high } = iterate(step, start, (counts) => {
    const { next, tape } = step.apply(counts);
    if (sum(next) < SMALLEST_TOTAL && sum(counts) > vanished) {
      const underflow = step.model.program.some(([slot, name]) => name === "exp" && !tape[slot]);
      if (underflow || sum(next))
        throw new Undefined("It crashes too low to compute, and may recover.");
    }
    // After a crash the few that are left may recover, so only a steady decline ends in 0.
    const fading = sum(counts) < vanished && next.every((count, i) => count <= counts[i]);
    return (fading && sum(next) < sum(counts)) || sum(next) < SMALLEST_TOTAL ? next.fill(0) : next;
  });
  if (settled) return point;
  if (high === Infinity) throw new Undefined("The population grows without limit.");
  const [least, most] = [low, high].map((total) => Number(total.toPrecision(4)));
  throw new Undefined(
    least === most
      ? `It is still creeping, near ${most}.`
      : `It does not come to rest: late on, it moves between ${least} and ${most}.`,
  );
}

/**
 * @param {Model} model @param {Setting} setting @param {() => Step} step
 * @param {() => Float64Array} last The final counts of the projection. @param {Results} results
 */
function densityDependent(model, setting, step, last, results) {
  const rest = once(() => settle(step(), startOf(step(), setting)));
  results.attempt("equilibrium_total", () => sum(rest()));
  results.attempt("shares", () => pooled(step(), last()));
  results.attempt("rate", () => numbersAt(step(), last()).rates);
  results.attempt("effects", () => {
    const counts = rest();
    if (!sum(counts)) throw new Undefined("The population dies out.");
    // The worth of one more individual is itself and all that follow from it: y = 1 + Jᵀy.
    const adjoint = step().adjoint(counts);
    const { point, settled } = iterate(step(), new Float64Array(counts.length), (worth) =>
      adjoint(worth).byCount.map((value, i) => (counts[i] ? 1 + value : 0)),
    );
    if (!settled) throw new Undefined("The equilibrium has no single derivative at this setting.");
    const { tape } = step().apply(counts);
    const bySlot = withoutDurations(model, tape, adjoint(point).bySlot);
    return effectsOn(model, tape, bySlot, sum(counts));
  });
  results.attempt("loops", absent("Loops have no shares where rates change with head counts."));
}

/** After a fatal fault, nothing is found. @param {Model} model @param {Setting} setting */
export function analyse(model, setting) {
  const numbers = evaluate(model, setting.values);
  const results = new Results(numbers, findFaults(model, numbers));
  if (results.faults.some((fault) => fault.fatal)) return results;
  const step = once(() => new Step(model, numbers));
  const projection = once(() => project(step(), setting));
  results.attempt("projection", () => projection().path);
  if (model.feedback === "none") linear(model, numbers, step, results);
  else if (model.feedback === "frequency") frequencyDependent(model, step, results);
  else densityDependent(model, setting, step, () => projection().last, results);
  if (model.feedback !== "none" && results.found.rate) {
    const known = new Set(results.faults.map((fault) => fault.key));
    const reached = findFaults(model, { ...numbers, rates: results.found.rate });
    results.faults.push(...reached.filter((fault) => !known.has(fault.key)));
  }
  return results;
}

/** A frequency-dependent λ by half steps, which soon settle even where whole ones oscillate. @param {Step} step */
function roughGrowthRate(step) {
  let shares = new Float64Array(step.size).map((_, i) => (step.passing.has(i) ? 0 : 1 / step.size));
  let [rate, calm] = [NaN, 0];
  for (let turn = 0; turn < FEWEST_TURNS && calm < 5; turn++) {
    const { next } = step.apply(shares);
    const [total, before] = [sum(next), rate];
    rate = total / sum(shares);
    calm = Math.abs(rate - before) <= 1e-15 + 1e-6 * Math.abs(rate - 1) ? calm + 1 : 0;
    shares = shares.map((share, i) => (share + (next[i] && next[i] / total)) / 2);
  }
  return rate;
}

/** λ; NaN if the values are impossible. With `rough`, just a number on its side of 1. @param {Model} model @param {number[]} values */
function growthRate(model, values, rough = false) {
  const numbers = evaluate(model, values);
  if (findFaults(model, numbers).some((fault) => fault.fatal)) return NaN;
  try {
    if (model.feedback !== "none") {
      const step = new Step(model, numbers);
      return rough ? roughGrowthRate(step) : stableStructure(step).rate;
    }
    const [size, links] = [model.stages.length, linksOf(model, numbers)];
    if (rough) return isAbove(size, links, 0) ? 0 : 2;
    return Math.exp(logRoot(size, components(size, links)));
  } catch (error) {
    if (error instanceof Undefined) return NaN;
    throw error;
  }
}

/**
 * The values of one parameter that give λ = 1, nearest to the present one first. A trade-off can
 * give several, so it scans the slider's range finely and all sizes up to 10¹² coarsely.
 * @param {Model} model @param {number[]} values @param {number} index
 */
export function steadyValues(model, values, index) {
  const { low, high } = model.parameters[index];
  const set = (/** @type {number} */ value) => values.map((v, i) => (i === index ? value : v));
  const side = (/** @type {number} */ value) => {
    const rate = growthRate(model, set(value), true);
    return Number.isNaN(rate) ? "impossible" : rate < 1 ? "below" : "above";
  };
  const fine = model.feedback === "none" ? 400 : 40;
  const sizes = Array.from({ length: fine / 4 + 1 }, (_, i) => 10 ** ((96 * i) / fine - 12));
  const within = Array.from({ length: fine + 1 }, (_, i) => low + ((high - low) * i) / fine);
  const points = [values[index], 0, ...within, ...sizes, ...sizes.map((size) => -size)];
  const sides = points.sort((a, b) => a - b).map(side);
  /** @type {number[]} */
  const roots = [];
  /** @type {(a: number, ofA: string, b: number, ofB: string, depth: number) => void} */
  const search = (a, ofA, b, ofB, depth) => {
    if (ofA === ofB) return;
    const middle = (a + b) / 2;
    if (depth && middle > a && middle < b) {
      const ofMiddle = side(middle);
      search(a, ofA, middle, ofMiddle, depth - 1);
      search(middle, ofMiddle, b, ofB, depth - 1);
    } else if (ofA !== "impossible" && ofB !== "impossible") {
      const root = Number(middle.toPrecision(14));
      if (Math.abs(growthRate(model, set(root)) - 1) < 1e-9) roots.push(root);
    }
  };
  for (let i = 1; i < points.length; i++)
    search(points[i - 1], sides[i - 1], points[i], sides[i], 56);
  return roots.sort((a, b) => Math.abs(a - values[index]) - Math.abs(b - values[index]));
}
