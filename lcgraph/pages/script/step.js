// One time step of a population, with a waypoint for each step that an arc takes beyond the first.

import { Undefined, compute, describe, differentiate, flaw } from "./formulas.js";
import { inFlowOrder, reproduces } from "./formulas.js";

/** @import { Model, Numbers } from "./formulas.js" */
/** @typedef {{arc: number, from: number, to: number, slot: number}} Leg A slot of −1 is a rate of 1. */

const MOST_WAYPOINTS = 5000;

/** A rate turns impossible at the head counts that a projection reaches. */
export class BadRate extends Undefined {
  /** @param {string} message @param {number} arc */
  constructor(message, arc) {
    super(message);
    this.arc = arc;
  }
}

/**
 * The durations as whole numbers, the arcs of duration 0 in order, and the stages left in no time.
 * @param {Model} model @param {Numbers} numbers
 */
export function census(model, numbers) {
  const { arcs } = model;
  const durations = numbers.durations.map((duration, i) => {
    if (Math.abs(duration - Math.round(duration)) <= model.tolerances.rounding) {
      return Math.round(duration);
    }
    throw new Undefined(
      `A fractional duration has no matrix and no head counts, and ${describe(model, arcs[i])} ` +
        `takes ${Number(duration.toPrecision(6))} steps.`,
    );
  });
  const instant = inFlowOrder(
    model,
    [...durations.keys()].filter((i) => durations[i] === 0),
  );
  const holding = new Set(arcs.filter((_, i) => durations[i] > 0).map((arc) => arc.source));
  // The young of a longer arc were born in an earlier step.
  const births = arcs.filter((arc, i) => durations[i] === 1 && reproduces(arc));
  const afterBirth = new Set(births.map((arc) => arc.target));
  for (const arc of instant.map((i) => arcs[i])) {
    const cause = `There is no matrix: ${describe(model, arc)} takes no time, so`;
    if (holding.has(arc.source) && !reproduces(arc)) {
      throw new Undefined(`${cause} a census would count some individuals twice.`);
    }
    if (afterBirth.has(arc.source) && reproduces(arc)) {
      throw new Undefined(`${cause} one step would hold two births.`);
    }
    if (afterBirth.has(arc.source) || reproduces(arc)) afterBirth.add(arc.target);
  }
  const passing = new Set(instant.map((i) => arcs[i].source).filter((s) => !holding.has(s)));
  return { durations, instant, passing };
}

/** The map from the counts at one census to those at the next. Waypoints follow the stages. */
export class Step {
  /** @param {Model} model @param {Numbers} numbers */
  constructor(model, numbers) {
    const { durations, instant, passing } = census(model, numbers);
    this.model = model;
    this.tape = numbers.tape;
    this.durations = durations;
    this.passing = passing;
    /** For each stage and waypoint, the stage that it is or leads to. */
    this.targets = [...model.stages.keys()];
    /** @type {Leg[]} */
    this.legs = [];
    model.arcs.forEach((arc, i) => {
      if (this.targets.length + durations[i] > model.stages.length + MOST_WAYPOINTS) {
        throw new Undefined(
          `The arcs take over ${MOST_WAYPOINTS} steps in all: too many to follow.`,
        );
      }
      for (let leg = 0, from = arc.source; leg < durations[i]; leg++) {
        const to = leg === durations[i] - 1 ? arc.target : this.targets.push(arc.target) - 1;
        const slot = arc.steps[arc.perStep ? 0 : leg] ?? (leg ? -1 : arc.rate);
        this.legs.push({ arc: i, from, to, slot });
        from = to;
      }
    });
    /** @type {Leg[]} */
    this.moves = instant.map((arc) => {
      const { source, target, rate } = model.arcs[arc];
      return { arc, from: source, to: target, slot: rate };
    });
    this.size = this.targets.length;
    this.members = model.counts.map(({ named, grouped }) => [
      ...named,
      ...[...this.targets.keys()].filter(
        (i) => !named.includes(i) && grouped.includes(this.targets[i]),
      ),
    ]);
    /** A stage that is left in no time, and named in a count, counts those who pass in the step. */
    this.passers = model.counts.map(({ named }) => named.filter((stage) => passing.has(stage)));
    this.countedInPassing = [...new Set(this.passers.flat())];
  }

  /** @param {Float64Array} counts @param {Float64Array} arrivals */
  tapeAt(counts, arrivals) {
    if (!this.members.length) return this.tape;
    const tape = this.tape.slice();
    this.model.counts.forEach(({ slot }, i) => {
      tape[slot] = 0;
      for (const member of this.members[i]) tape[slot] += counts[member];
      for (const stage of this.passers[i]) tape[slot] += arrivals[stage];
    });
    return compute(this.model, tape);
  }

  /** An arc that nobody takes may have any rate. @param {Leg} leg @param {Float64Array} tape @param {number} takers */
  rate({ arc, slot }, tape, takers) {
    const rate = slot < 0 ? 1 : tape[slot];
    if (rate >= 0 && rate < Infinity) return rate;
    const fault = takers && flaw(rate, this.model.tolerances.rounding);
    if (!fault) return 0;
    const name = describe(this.model, this.model.arcs[arc]);
    throw new BadRate(
      `At the counts that the population reaches, the rate of ${name} ${fault}.`,
      arc,
    );
  }

  /**
   * The following counts, and the tape that gave the rates. `arrivals` are those counts before the
   * stages that are left in no time are emptied.
   * @param {Float64Array} counts
   */
  apply(counts) {
    let [tape, arrivals, previous] = [this.tape, counts, counts];
    // Each round settles the count of one more stage that is left in no time.
    for (let left = this.countedInPassing.length; left >= 0; left--) {
      previous = arrivals;
      tape = this.tapeAt(counts, previous);
      arrivals = new Float64Array(this.size);
      for (const leg of this.legs) {
        arrivals[leg.to] += this.rate(leg, tape, left ? 0 : counts[leg.from]) * counts[leg.from];
      }
      for (const leg of this.moves) {
        arrivals[leg.to] +=
          this.rate(leg, tape, left ? 0 : arrivals[leg.from]) * arrivals[leg.from];
      }
    }
    const circular = this.countedInPassing.find((stage) => arrivals[stage] !== previous[stage]);
    if (circular !== undefined) {
      const name = this.model.stages[circular];
      throw new Undefined(`The number who pass through ${name} depends on itself.`);
    }
    const next = this.passing.size
      ? arrivals.map((n, i) => (this.passing.has(i) ? 0 : n))
      : arrivals;
    return { next, arrivals, tape };
  }

  /**
   * The transposed Jacobian at these counts, as a function. Given a worth for each following count,
   * it gives the derivatives of the total worth by each count, each arrival and each slot.
   * @param {Float64Array} counts
   */
  adjoint(counts) {
    const { arrivals, tape } = this.apply(counts);
    const slots = this.model.counts.map(({ slot }) => slot);
    const backwards = [...this.moves].reverse();
    /** @param {Float64Array} worth @param {Float64Array} earlier The last round's `bySlot`. */
    const round = (worth, earlier) => {
      const byArrival = worth.map((value, i) => (this.passing.has(i) ? 0 : value));
      const byCount = new Float64Array(this.size);
      const bySlot = new Float64Array(tape.length);
      /** @param {Leg[]} legs @param {Float64Array} takers @param {Float64Array} byTaker */
      const reverse = (legs, takers, byTaker) => {
        for (const leg of legs) {
          byTaker[leg.from] += this.rate(leg, tape, 0) * byArrival[leg.to];
          if (leg.slot >= 0) bySlot[leg.slot] += takers[leg.from] * byArrival[leg.to];
        }
      };
      slots.forEach((slot, i) => this.passers[i].forEach((j) => (byArrival[j] += earlier[slot])));
      reverse(backwards, arrivals, byArrival);
      reverse(this.legs, counts, byCount);
      differentiate(this.model, tape, bySlot);
      slots.forEach((slot, i) => this.members[i].forEach((j) => (byCount[j] += bySlot[slot])));
      return { byCount, byArrival, bySlot };
    };
    const none = new Float64Array(tape.length);
    return (/** @type {Float64Array} */ worth) =>
      this.countedInPassing.reduce(({ bySlot }) => round(worth, bySlot), round(worth, none));
  }
}
