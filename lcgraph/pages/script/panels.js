// The numbers beside the graph: key figures, the verdict, the projection, the stages and the loops.

import { Bar, assign, capitalised, compact, html, isKnown, largest, percent } from "./elements.js";
import { roundNumbers, rounded, select, setText, showValue, svg } from "./elements.js";
import { describe, sum } from "./formulas.js";

/** @import { Model } from "./formulas.js" */
/** @import { Results, Quantities } from "./analysis.js" */

export const IMPOSSIBLE = "This setting is impossible.";
// From Okabe and Ito's palette, which stays distinct under colour blindness.
const STAGE_COLORS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31"];

/** @param {number} stage @param {number} stages */
const stageColor = (stage, stages) =>
  stages > 1 && stages <= STAGE_COLORS.length ? STAGE_COLORS[stage] : null;

/** Why a quantity is absent; empty if it is not. @param {Results} results @param {keyof Quantities} name */
export const reasonFor = (results, name) =>
  results.found[name] === undefined ? (results.reasons[name] ?? IMPOSSIBLE) : "";

/** @param {number} rate */
function trend(rate) {
  if (rate === 0) return "The population dies out.";
  if (Math.abs(rate - 1) < 5e-10) return "The population keeps its size.";
  const change = rounded(100 * Math.abs(rate - 1), Math.abs(rate - 1) < 0.01 ? 2 : 3);
  return `${rate > 1 ? "Grows" : "Shrinks"} ${change}% a step.`;
}

/** @param {number} value */
const threeDecimals = (value) => (value >= 0.01 && value < 10 ? value.toFixed(3) : rounded(value));

/** Each key figure's format, and its meaning in words. @type {Record<string, ((value: number) => string)[]>} */
const KEY_FIGURES = {
  growth_rate: [threeDecimals, trend],
  net_reproductive_rate: [
    threeDecimals,
    (value) => {
      if (value === Infinity) return "Some breeders never die.";
      return value ? "Offspring per newborn." : "No newborn ever has offspring.";
    },
  ],
  generation_time_stable: [(value) => rounded(value, 3), () => "Steps from birth to birth."],
  equilibrium_total: [
    rounded,
    (value) => (value ? "The total comes to rest here." : "It dies out."),
  ],
  final_total: [rounded, () => "Everyone, at the end of the projection."],
};

/** @param {Results} results @param {string} name @returns {[number | undefined, string]} */
function keyFigure(results, name) {
  if (name === "final_total") {
    return [results.found.projection?.at(-1)?.total, reasonFor(results, "projection")];
  }
  const key = /** @type {"growth_rate"} */ (name);
  return [results.found[key], reasonFor(results, key)];
}

/** @param {Results} now @param {Results} start */
export function showKeyFigures(now, start) {
  for (const output of document.querySelectorAll("[data-key-figure]")) {
    const name = output.getAttribute("data-output") ?? "";
    const [[value, reason], [before]] = [keyFigure(now, name), keyFigure(start, name)];
    const [format, meaning] = KEY_FIGURES[name] ?? [rounded];
    showValue(output, value, format);
    const tile = output.closest(".tile");
    if (!tile) continue;
    setText(
      select(".was", tile),
      isKnown(before) && before !== value ? `was ${format(before)}` : "",
    );
    setText(select(".meaning", tile), isKnown(value) ? meaning(value) : reason);
    setText(select(`#about-${name} .reason`), reason);
    tile.classList.toggle("absent", !isKnown(value));
  }
}

/** The sentence on which parameter matters most. @param {Model} model @param {Results} now @param {(i: number) => Node} link */
export function showVerdict(model, now, link) {
  const { effects, elasticity } = now.found;
  const place = select("#verdict");
  const output = model.feedback === "density" ? "the equilibrium" : "λ";
  const size = (/** @type {number} */ i) => Math.abs(effects?.[i].elasticity ?? 0);
  const ranked = [...model.parameters.keys()]
    .filter((i) => model.parameters[i].formula === null && size(i) > 1e-12 && size(i) < Infinity)
    .sort((a, b) => size(b) - size(a));
  if (!effects || !ranked.length) {
    const reason = reasonFor(now, "effects") || `A small change to one leaves ${output} as it is.`;
    return place.replaceChildren(`No parameter can be ranked first. ${reason}`);
  }
  const leaders = ranked
    .filter((i) => size(i) > size(ranked[0]) * (1 - 1e-9))
    .sort((a, b) => a - b);
  const named = leaders.slice(0, 3).flatMap((i, at) => {
    const joint = at === leaders.length - 1 ? " and " : ", ";
    return at ? [joint, link(i)] : [link(i)];
  });
  if (leaders.length > 3) named.push(` and ${leaders.length - 3} more`);
  const signs = new Set(leaders.map((i) => effects[i].elasticity > 0));
  const verb = signs.size > 1 ? "moves" : signs.has(true) ? "raises" : "lowers";
  const [matter, it] = leaders.length > 1 ? ["matter", "any one"] : ["matters", "it"];
  const amount = (/** @type {number} */ i) => `${rounded(size(i), 2)}%`;
  const words = [
    ...named,
    ` ${matter} most: 1% more of ${it} ${verb} ${output} by ${amount(ranked[0])}.`,
  ];
  const next = ranked[leaders.length];
  const room = sum([...leaders, next ?? 0].map((i) => model.parameters[i].title.length)) <= 64;
  if (next !== undefined && room) words.push(" Next comes ", link(next), `, with ${amount(next)}.`);
  if (elasticity && elasticity.length > 1) {
    const most = Math.max(...elasticity);
    const heaviest = [...elasticity.keys()].filter(
      (i) => elasticity[i] >= most - 1e-9 * Math.abs(most),
    );
    const arc = describe(model, model.arcs[heaviest[0]]);
    const spelt = model.parameters[ranked[0]].title !== model.parameters[ranked[0]].name;
    if (heaviest.length === 1 && !spelt) words.push(html("span", {}, ` The top arc is ${arc}.`));
  }
  place.replaceChildren(...words);
}

/** What the card beside an arc says. @param {Model} model @param {number} i @param {Results} now @param {Results} start */
export function arcCard(model, i, now, start) {
  const arc = model.arcs[i];
  /** @type {(name: string, value?: number, before?: number) => Element} */
  const row = (name, value, before) => {
    const [text, old] = [value, before].map((v) => (isKnown(v) ? rounded(v) : "–"));
    const cells = [text, text === old || !isKnown(before) ? "" : `was ${old}`];
    return html("tr", {}, html("th", {}, name), ...cells.map((cell) => html("td", {}, cell)));
  };
  /** @type {("rate" | "elasticity" | "sensitivity")[]} */
  const measures = model.feedback === "density" ? ["rate"] : ["rate", "elasticity", "sensitivity"];
  const rows = measures.map((name) => row(name, now.found[name]?.[i], start.found[name]?.[i]));
  if (arc.timing !== "1") {
    const name = Number.isNaN(Number(arc.timing)) ? `steps (${arc.timing})` : "steps";
    rows.push(row(name, now.numbers.durations[i], start.numbers.durations[i]));
  }
  return [
    html("strong", {}, capitalised(describe(model, arc))),
    html("code", {}, arc.formula),
    html("table", {}, ...rows),
  ];
}

/** A panel's list gives way to the reason why it has no numbers. @param {string} panel @param {string} reason */
function explain(panel, reason) {
  setText(select(`${panel} .reason`), reason);
}

/** Rows of a name, a bar and a percentage. */
export class ShareList {
  /** @param {string} panel @param {"shares" | "loops"} quantity */
  constructor(panel, quantity) {
    this.panel = panel;
    this.quantity = quantity;
    /** @type {{bar: Bar, output: Element}[]} */
    this.rows = [];
  }

  /** @param {(Node | string)[]} name @param {Record<string, string>} attributes Those of the number. @param {Node[]} more */
  add(name, attributes, ...more) {
    const [bar, output] = [new Bar(), html("span", { class: "number", ...attributes })];
    const label = html("span", { class: "name" }, ...name);
    label.title = label.textContent ?? "";
    this.rows.push({ bar, output });
    const row = html("li", {}, label, bar.element, output, ...more);
    return select(`${this.panel} ul`).appendChild(row);
  }

  /** @param {Results} now @param {Results} start */
  show(now, start) {
    const [values, before] = [now.found[this.quantity], start.found[this.quantity]];
    const top = largest(values, before);
    if (this.rows.length) explain(this.panel, reasonFor(now, this.quantity));
    select(this.panel).classList.toggle("blank", !values);
    this.rows.forEach(({ bar, output }, i) => {
      bar.show(values?.[i], before?.[i], top);
      showValue(output, values?.[i], percent);
    });
  }
}

/**
 * A stage's name, after the colour of its line in the projection and its short name in the graph.
 * @param {string[]} names @param {string[]} labels @param {number} stage
 */
export function stageLabel(names, labels, stage) {
  const [name, label, color] = [names[stage], labels[stage], stageColor(stage, names.length)];
  const swatch = color ? [html("i", { class: "swatch", style: `background: ${color}` })] : [];
  return [...swatch, ...(name.startsWith(label) ? [name] : [label, html("small", {}, ` ${name}`)])];
}

/** Parallel arcs make loops through the same stages, which kinds and durations tell apart. @param {Model} model @param {number[]} loop */
export function loopLabel({ arcs, stages }, loop) {
  const steps = loop.map((i) => {
    const { kind, target, timing } = arcs[i];
    const arrow = html("span", { class: `arrow ${kind}`, "aria-label": kind }, " →");
    if (timing !== "1") arrow.append(html("sup", {}, timing));
    return [arrow, ` ${stages[target]}`];
  });
  if (steps.length > 6) steps.splice(2, steps.length - 4, [` → … (${steps.length - 4} stages)`]);
  return [stages[arcs[loop[0]].source], ...steps.flat()];
}

/** The vertical axis: its ticks, and where a count lies from 0 to 1. @param {number[]} counts @param {boolean} logarithmic */
function countAxis(counts, logarithmic) {
  const top = largest(counts) || 1;
  if (!logarithmic) {
    const [tick] = roundNumbers(top / 2);
    const ticks = Array.from({ length: Math.floor(top / tick + 1e-9) + 1 }, (_, i) => i * tick);
    return { ticks, place: (/** @type {number} */ count) => count / top };
  }
  const high = Math.ceil(Math.log10(top));
  const least = counts.reduce((low, count) => (count > 0 ? Math.min(low, count) : low), top);
  const low = Math.min(Math.floor(Math.log10(least)), high - 1);
  const stride = Math.ceil((high - low) / 4);
  const decades = Array.from(
    { length: Math.floor((high - low) / stride) + 1 },
    (_, i) => i * stride,
  );
  return {
    ticks: decades.map((down) => 10 ** (high - down)),
    place: (/** @type {number} */ count) => Math.max((Math.log10(count) - low) / (high - low), 0),
  };
}

/** @param {Results} now @param {Results} start @param {boolean} logarithmic @param {number[]} size In pixels. */
export function showProjection(now, start, logarithmic, [width, height]) {
  const chart = select("#chart svg");
  const path = now.found.projection;
  explain("#projection", reasonFor(now, "projection"));
  chart.setAttribute("data-totals", path ? path.map(({ total }) => total).join(" ") : "");
  if (!path) return chart.replaceChildren();
  const totals = path.map(({ total }) => total);
  const before = start.found.projection?.map(({ total }) => total) ?? [];
  select("#projection").classList.toggle(
    "changed",
    before.some((n, time) => n !== totals[time]),
  );
  const { ticks, place } = countAxis([...totals, ...before], logarithmic);
  const labels = ticks.map((tick) => rounded(tick, 3));
  const left = 10 + 6.4 * Math.max(3, ...labels.map((label) => label.length));
  const [right, top, bottom, steps] = [width - 12, 8, height - 18, path.length - 1];
  const x = (/** @type {number} */ time) => (left + ((right - left) * time) / steps).toFixed(1);
  const y = (/** @type {number} */ count) => (bottom - (bottom - top) * place(count)).toFixed(1);
  /** @type {(counts: number[], looks: Record<string, string>) => Element} */
  const line = (counts, looks) =>
    svg("polyline", { points: counts.map((n, time) => `${x(time)},${y(n)}`).join(" "), ...looks });
  const stride = Math.max(1, roundNumbers(steps / 3)[0]);
  const times = Array.from({ length: Math.floor(steps / stride) + 1 }, (_, i) => i * stride);
  const byStage = path[0].stages.flatMap((_, stage, { length }) => {
    const stroke = stageColor(stage, length);
    const counts = path.map(({ stages }) => stages[stage]);
    return stroke && sum(counts) ? [line(counts, { stroke })] : [];
  });
  assign(chart, {
    viewBox: `0 0 ${width} ${height}`,
    "aria-label": `The total goes from ${compact(totals[0])} to ${compact(totals[steps])}.`,
  }).replaceChildren(
    ...ticks.flatMap((tick, i) => [
      svg("path", { d: `M${left},${y(tick)}H${right}` }),
      svg("text", { x: left - 6, y: y(tick), dy: 4, "text-anchor": "end" }, labels[i]),
    ]),
    ...times.map((t) => svg("text", { x: x(t), y: height - 3, "text-anchor": "middle" }, `${t}`)),
    ...byStage,
    line(before, { class: "before" }),
    line(totals, { class: "total" }),
  );
}
