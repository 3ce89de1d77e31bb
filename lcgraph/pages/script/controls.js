// The row of each parameter: its slider, number box, elasticity and notes.

import { steadyValues } from "./analysis.js";
import { Bar, assign, compact, html, rounded, setText, showValue } from "./elements.js";
import { evaluate, findFaults } from "./formulas.js";

/** @import { Model, Fault } from "./formulas.js" */
/** @import { Results } from "./analysis.js" */

export class Control {
  /**
   * @param {Model} model @param {number} index
   * @param {(value: number) => void} change @param {() => void} solve
   */
  constructor(model, index, change, solve) {
    const { name, title, formula, value, low, high, step, slot } = model.parameters[index];
    this.index = index;
    this.slot = slot;
    this.start = value;
    this.shown = NaN;
    this.free = formula === null;
    const id = `parameter-${index}`;
    const prefix = model.feedback === "density" ? "equilibrium_" : "";
    const described = { "aria-describedby": `${id}-note` };
    this.box = html("input", { type: "number", name, id, step: "any", ...described });
    const limits = { min: low, max: high, step };
    this.slider = html("input", { type: "range", ...limits, "aria-label": title, ...described });
    this.undo = html("button", { class: "undo", title: `Reset ${title}` }, `was ${rounded(value)}`);
    this.derived = html("span", { class: "number", "data-derived": name });
    this.bar = new Bar();
    this.elasticity = html("span", {
      class: "number",
      "data-output": `${prefix}elasticity:${name}`,
    });
    this.sensitivity = html("span", { hidden: "", "data-output": `${prefix}sensitivity:${name}` });
    this.note = html("p", { class: "note", id: `${id}-note`, "aria-live": "polite" });
    const effect = html(
      "span",
      { class: "effect" },
      this.bar.element,
      this.elasticity,
      this.sensitivity,
    );
    this.element = html("li", { "data-parameter": name });
    if (formula !== null) {
      const label = html("span", { class: "name" }, name);
      const text = html("code", { title: formula }, `= ${formula}`);
      this.element.append(html("div", {}, label, this.derived), html("div", {}, text, effect));
      return;
    }
    const hint = `Find the ${title} that keeps the population steady`;
    const steady = html(
      "button",
      { class: "steady", title: hint, "aria-label": `λ = 1: ${hint}` },
      "λ = 1",
    );
    steady.hidden = model.feedback === "density";
    const mark = `--start: ${Math.min(Math.max((value - low) / (high - low), 0), 1)}`;
    const ends = [low, high].map((end) =>
      html("small", { "aria-hidden": "true" }, rounded(end, 3)),
    );
    const track = html("span", { class: "track", style: mark }, this.slider);
    this.element.append(
      html(
        "div",
        {},
        html(
          "label",
          { class: title === name ? "name" : "name phrase", for: id, title: name },
          title,
        ),
        this.undo,
        this.box,
        steady,
      ),
      html("div", {}, ends[0], track, ends[1], effect),
      this.note,
    );
    this.box.addEventListener("input", () => change(this.box.valueAsNumber));
    this.slider.addEventListener("input", () => change(this.slider.valueAsNumber));
    this.box.addEventListener("keydown", (event) => {
      // With step="any" the browser would move by 1, which is the whole range of a chance.
      const move = { ArrowUp: 1, ArrowDown: -1 }[event.key];
      if (!move) return;
      event.preventDefault();
      change(Number(((this.box.valueAsNumber || 0) + move * step).toPrecision(12)));
    });
    this.undo.addEventListener("click", () => {
      change(value);
      this.slider.focus();
    });
    steady.addEventListener("click", solve);
  }

  /** @param {Results} now @param {Results} start @param {number} top The longest bar. @param {string[]} notes @param {string} remark */
  show(now, start, top, notes, remark) {
    const value = now.numbers.tape[this.slot];
    const effect = now.found.effects?.[this.index];
    this.bar.show(effect?.elasticity, start.found.effects?.[this.index].elasticity, top);
    showValue(this.elasticity, effect?.elasticity, compact);
    showValue(this.sensitivity, effect?.sensitivity);
    const corner = Number.isNaN(effect?.elasticity) ? "It has no elasticity at this value." : "";
    if (!this.free) return showValue(this.derived, value);
    // A box that already reads as this value is left alone, since someone may be typing in it.
    const tidy = Number(value.toPrecision(14)); // 0.9, and not 0.8999999999999999
    if (![value, tidy].some((n) => Object.is(this.box.valueAsNumber, n)))
      this.box.value = String(tidy);
    if (value !== this.shown) this.slider.value = String(value);
    this.shown = value;
    this.undo.toggleAttribute("hidden", value === this.start);
    assign(this.box, { "aria-invalid": String(notes.length > 0) });
    this.element.classList.toggle("faulty", notes.length > 0);
    setText(this.note, [...notes.slice(0, 2), corner, remark].join(" ").trim());
  }
}

/**
 * The free parameters to blame for a fault: those whose reset alone would mend it; failing that,
 * those of its arcs that were changed, or else the first.
 * @param {Model} model @param {number[]} values @param {Fault} fault
 */
export function causesOf(model, values, fault) {
  const { parameters } = model;
  const involved = [...parameters.keys()].filter(
    (i) => parameters[i].formula === null && parameters[i].arcs.some((a) => fault.arcs.includes(a)),
  );
  const changed = involved.filter((i) => values[i] !== parameters[i].value);
  const decisive = changed.filter((i) => {
    const reset = values.map((value, j) => (j === i ? parameters[i].value : value));
    return !findFaults(model, evaluate(model, reset)).some(({ key }) => key === fault.key);
  });
  return [decisive, changed].find((list) => list.length) ?? involved.slice(0, 1);
}

/**
 * The value of a parameter that gives λ = 1, if a possible one does, and what to say of it.
 * @param {Model} model @param {number[]} values @param {number} index
 * @returns {{value?: number, remark: string}}
 */
export function findSteady(model, values, index) {
  const { title: name, low, high, value: start } = model.parameters[index];
  const faultsAt = (/** @type {number} */ value) =>
    findFaults(
      model,
      evaluate(
        model,
        values.map((v, i) => (i === index ? value : v)),
      ),
    );
  const excused = new Set(faultsAt(start).map(({ key }) => key));
  const newFault = (/** @type {number} */ value) =>
    faultsAt(value).find((f) => !excused.has(f.key));
  const roots = steadyValues(model, values, index);
  const possible = roots.filter((root) => !newFault(root));
  const within = possible.filter((root) => root >= low && root <= high);
  const [value, other] = within.length ? within : possible;
  if (!roots.length) return { remark: `No value of ${name} gives λ = 1. Change another too.` };
  if (value === undefined) {
    const cause = `At ${rounded(roots[0])}: ${newFault(roots[0])?.text}`;
    return { remark: `No possible value of ${name} gives λ = 1. ${cause}` };
  }
  const beyond = within.length ? "" : ", beyond the slider's range";
  const also = other === undefined ? "" : ` So it is at ${rounded(other)}.`;
  return { value, remark: `λ is 1 at ${name} = ${rounded(value)}${beyond}.${also}` };
}
