// The page itself: its settings, the address that holds them, the buttons, and each update.

import { analyse } from "./analysis.js";
import { Control, causesOf, findSteady } from "./controls.js";
import { assign, html, largest, select, selectInput, setText } from "./elements.js";
import { walkWithArrows, whilePointedAt } from "./elements.js";
import { describe } from "./formulas.js";
import { Graph } from "./graph.js";
import { ShareList, arcCard, loopLabel, reasonFor, showKeyFigures } from "./panels.js";
import { showProjection, showVerdict, stageLabel } from "./panels.js";

/** @import { Model } from "./formulas.js" */
/** @import { Figure } from "./graph.js" */

/**
 * @typedef {object} PageData
 * @property {Model} model
 * @property {Figure} figure
 * @property {string[]} names The stages' full names.
 * @property {number[]} counts
 * @property {number} steps
 * @property {string[] | null} file The model file, cut where each free parameter's value goes.
 *
 * @typedef {"elasticity" | "sensitivity" | "rate"} Measure
 */

/** @type {PageData} */
const data = JSON.parse(select("#data").textContent ?? "");
const { model } = data;
const freeParameters = [...model.parameters.keys()].filter(
  (i) => model.parameters[i].formula === null,
);
/** @type {Measure[]} */
const measures = model.feedback === "density" ? ["rate"] : ["elasticity", "sensitivity", "rate"];

/** Pixels to a point of the drawing, at which its labels are as large as the page's text. */
const AMPLE_SCALE = 1.7;

const defaults = () => ({
  values: model.parameters.map(({ value }) => value),
  counts: [...data.counts],
  steps: data.steps,
  measure: measures[0],
  logarithmic: false,
});

let setting = defaults();
/** The starting parameters, under the reader's counts and steps. */
let start = analyse(model, setting);
let now = start;
/** The parameter that was last touched, and what its button had to say. */
let touched = { index: -1, remark: "" };
let pointedArc = -1;
let chartSize = [320, 160];

// The address

/** @returns {string} What differs from the start. */
function toAddress() {
  const [pairs, first] = [new URLSearchParams(), defaults()];
  /** @type {(key: string, value: unknown, usual: unknown) => void} */
  const add = (key, value, usual) => void (value !== usual && pairs.set(key, String(value)));
  for (const i of freeParameters) add(model.parameters[i].name, setting.values[i], first.values[i]);
  setting.counts.forEach((count, i) => add(`count.${i + 1}`, count, first.counts[i]));
  add("view.steps", setting.steps, first.steps);
  add("view.arcs", setting.measure, first.measure);
  add("view.log", setting.logarithmic, first.logarithmic);
  return pairs.toString();
}

/** Unknown keys are passed over. A value that is no number shows as an empty box, with a note. */
function readAddress() {
  const [pairs, first] = [new URLSearchParams(location.hash.slice(1)), defaults()];
  /** @param {string} key @param {number} usual */
  const number = (key, usual) => {
    const value = Number(pairs.get(key)?.trim() || NaN);
    return pairs.has(key) ? (Number.isFinite(value) ? value : NaN) : usual;
  };
  restart({
    values: model.parameters.map(({ name, value, formula }) => (formula ? 0 : number(name, value))),
    counts: first.counts.map((count, i) => number(`count.${i + 1}`, count)),
    steps: number("view.steps", first.steps),
    measure: measures.find((measure) => measure === pairs.get("view.arcs")) ?? first.measure,
    logarithmic: pairs.get("view.log") === "true",
  });
}

const link = () => `${location.href.split("#")[0]}#${toAddress()}`.replace(/#$/, "");
const embedded = location.protocol === "about:";
let [recentWrites, pendingWrite] = [0, 0];

/** Browsers refuse a flood of changes to the address, so a drag writes only when it pauses. */
function writeAddress() {
  const write = () => history.replaceState(null, "", link());
  clearTimeout(pendingWrite);
  if (embedded || link() === location.href) return;
  if (recentWrites >= 20) pendingWrite = setTimeout(write, 500);
  else {
    recentWrites++;
    setTimeout(() => recentWrites--, 15_000);
    write();
  }
}

// Updates

/** @param {typeof setting} next */
function restart(next) {
  setting = next;
  touched = { index: -1, remark: "" };
  update(true);
}

/** @param {number} index @param {number} value */
function setParameter(index, value, remark = "") {
  setting.values[index] = value;
  touched = { index, remark };
  update();
}

/** What to say beside each parameter. */
function notesByParameter() {
  const notes = model.parameters.map(() => /** @type {string[]} */ ([]));
  const empty = freeParameters.filter((i) => Number.isNaN(setting.values[i]));
  for (const i of empty) notes[i].push("Type a number.");
  if (empty.length) return notes;
  for (const fault of now.faults.slice(0, 12)) {
    for (const i of causesOf(model, setting.values, fault)) notes[i].push(fault.text);
  }
  const lost = Object.entries(now.reasons).filter(([name]) => name in start.found);
  if (lost.length && notes[touched.index]?.length === 0) notes[touched.index].push(lost[0][1]);
  return notes;
}

/** @param {boolean} newStart Whether the counts or the steps have changed. */
function update(newStart = false) {
  if (newStart) start = analyse(model, { ...setting, values: defaults().values });
  now = analyse(model, setting);
  const { measure } = setting;
  showKeyFigures(now, start);
  showVerdict(model, now, parameterLink);
  graph.show(now.found[measure], start.found[measure]);
  const fault = now.faults.find(({ fatal }) => fatal) ?? now.faults[0];
  const lacking =
    reasonFor(now, measure) && `The arcs have no ${measure}. ${reasonFor(now, measure)}`;
  setText(select("#notice"), fault?.fatal ? fault.text : lacking || (fault?.text ?? ""));
  const notes = notesByParameter();
  const top = largest(...[now, start].map(({ found }) => found.effects?.map((e) => e.elasticity)));
  controls.forEach((control, i) => {
    control.show(now, start, top, notes[i], i === touched.index ? touched.remark : "");
  });
  stageList.show(now, start);
  loopList.show(now, start);
  showProjection(now, start, setting.logarithmic, chartSize);
  showInputs();
  if (pointedArc >= 0) card.replaceChildren(...arcCard(model, pointedArc, now, start));
  writeAddress();
}

function showInputs() {
  const numbers = [...setting.counts, setting.steps];
  [...countBoxes, stepsBox].forEach((box, i) => {
    if (!Object.is(box.valueAsNumber, numbers[i])) box.value = String(numbers[i]);
  });
  selectInput(`[name=view-arcs][value=${setting.measure}]`).checked = true;
  selectInput("#logarithmic").checked = setting.logarithmic;
  const unusable = now.faults.some(({ fatal }) => fatal) || setting.values.some(Number.isNaN);
  selectInput("#save-model").disabled = !data.file || unusable;
}

// Pointing

/** @param {number[]} arcs @param {boolean} alone */
function light(arcs, alone = false) {
  graph.light(arcs, alone);
  pointedArc = -1;
  card.hidden = true;
  for (const control of controls) control.element.classList.remove("lit");
}

/** @param {number} arc */
function pointAtArc(arc) {
  light([arc]);
  pointedArc = arc;
  controls.forEach(({ element }, i) => {
    element.classList.toggle("lit", model.parameters[i].arcs.includes(arc));
  });
  card.replaceChildren(...arcCard(model, arc, now, start));
  card.hidden = false;
  const near = graph.groups[arc].getBoundingClientRect();
  const left = Math.min(
    near.x + (near.width - card.offsetWidth) / 2,
    innerWidth - card.offsetWidth - 8,
  );
  const fitsBelow = near.bottom + card.offsetHeight + 24 < innerHeight;
  card.style.left = `${Math.max(left, 8)}px`;
  card.style.top = `${fitsBelow ? near.bottom + 16 : Math.max(near.top - card.offsetHeight - 16, 8)}px`;
}

/** A parameter's name, which leads to its slider. @param {number} index */
function parameterLink(index) {
  const { name, title } = model.parameters[index];
  const button = html("a", { href: `#parameter-${index}`, title: name }, title);
  button.addEventListener("click", (event) => {
    event.preventDefault();
    controls[index].element.scrollIntoView({ block: "nearest" });
    controls[index].slider.focus();
  });
  return button;
}

// Saving

/** @param {string} text @param {string} suffix @param {string} type */
function download(text, suffix, type) {
  const stem = model.name
    .replace(/[^\p{L}\p{N}]+/gu, "_")
    .replace(/^_|_$/g, "")
    .slice(0, 80);
  const href = URL.createObjectURL(new Blob([text], { type }));
  html("a", { href, download: `${stem.toLowerCase() || "life_cycle"}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function modelFile() {
  // TOML reads digits alone as an integer, and holds those only up to 64 bits.
  const text = (/** @type {number} */ v) => (Math.abs(v) < 2 ** 53 ? String(v) : v.toExponential());
  const values = freeParameters.map((i) => text(setting.values[i]));
  return (data.file ?? []).map((piece, i) => piece + (values[i] ?? "")).join("");
}

async function copyLink() {
  const button = select("#copy-link");
  history.replaceState(null, "", link());
  try {
    await navigator.clipboard.writeText(link());
    setText(button, "Copied");
  } catch {
    setText(button, "Copy the address");
  }
  setTimeout(() => setText(button, "Copy link"), 2000);
}

// Assembly

const card = select("#card");
const unlight = () => light([]);
const graph = new Graph(data.figure, model.stages.length);
graph.groups.forEach((group, arc) => {
  const label = describe(model, model.arcs[arc]);
  assign(group, { role: "img", "aria-label": label, "aria-describedby": "card" });
  whilePointedAt(group, () => pointAtArc(arc), unlight);
});
walkWithArrows(graph.groups);

const controls = model.parameters.map(({ arcs }, index) => {
  const solve = () => {
    if (Math.abs((now.found.growth_rate ?? NaN) - 1) < 1e-12) {
      return setParameter(index, setting.values[index], "λ is 1 already.");
    }
    const { value, remark } = findSteady(model, setting.values, index);
    setParameter(index, value ?? setting.values[index], remark);
  };
  const control = new Control(model, index, (value) => setParameter(index, value), solve);
  whilePointedAt(control.element, () => light(arcs), unlight);
  return control;
});

/** The order stays put while sliders move, so that none slips from under the pointer. */
function arrangeControls() {
  const ranked = selectInput("#ranked").checked;
  const size = (/** @type {Control} */ { index }) =>
    (ranked && Math.abs(now.found.effects?.[index].elasticity ?? 0)) || 0;
  const ordered = [...controls].sort(
    (a, b) => Number(b.free) - Number(a.free) || size(b) - size(a),
  );
  select("#parameters ul").replaceChildren(...ordered.map(({ element }) => element));
}

/** On a wide screen the panels go beside the graph, not under it, if that shows it larger. */
function arrangePanels() {
  const { classList } = document.body;
  if (classList.contains("enlarged")) return;
  const [under, beside] = [false, true].map((on) => {
    classList.toggle("beside", on);
    return graph.scale();
  });
  classList.toggle("beside", under < AMPLE_SCALE && beside > 1.05 * under);
}

const stageList = new ShareList("#stages", "shares");
const countBoxes = data.names.map((stage, i) => {
  const label = `Count of ${stage} at the start`;
  const box = html("input", { type: "number", min: 0, step: "any", "aria-label": label });
  box.dataset.count = stage;
  box.addEventListener("input", () => {
    setting.counts[i] = box.valueAsNumber;
    update(true);
  });
  const output = `${model.feedback === "density" ? "final" : "stable"}_share:${stage}`;
  stageList.add(stageLabel(data.names, data.figure.labels, i), { "data-output": output }, box);
  return box;
});

const loopList = new ShareList("#loops", "loops");
const loopRows = model.loops.map((loop) => {
  const row = loopList.add(loopLabel(model, loop), {});
  row.dataset.loop = loop.join(" ");
  whilePointedAt(row, () => light(loop, true), unlight);
  return row;
});
walkWithArrows(loopRows);

/** @type {(selector: string, event: string, act: (input: HTMLInputElement) => unknown) => void} */
const on = (selector, event, act) =>
  select(selector).addEventListener(event, (e) => act(/** @type {HTMLInputElement} */ (e.target)));

const stepsBox = selectInput("#steps");
on("#steps", "input", (box) => restart({ ...setting, steps: box.valueAsNumber }));
on("#logarithmic", "change", (box) => restart({ ...setting, logarithmic: box.checked }));
on("#measures", "change", (radio) => {
  restart({ ...setting, measure: /** @type {Measure} */ (radio.value) });
});
on("#ranked", "change", arrangeControls);
on("#reset", "click", () => restart(defaults()));
on("#copy-link", "click", copyLink);
on("#save-figure", "click", () =>
  download(graph.toFile(setting.measure, now.found.growth_rate), "svg", "image/svg+xml"),
);
on("#save-model", "click", () => download(modelFile(), "toml", "application/toml"));
on("#enlarge", "click", (button) => {
  button.setAttribute("aria-pressed", String(document.body.classList.toggle("enlarged")));
  arrangePanels();
});
select("#copy-link").hidden = embedded;
addEventListener("resize", arrangePanels);
addEventListener("hashchange", readAddress);
addEventListener("keydown", ({ key }) => key === "Escape" && unlight());
addEventListener("pointerdown", ({ target }) => {
  if (!(target instanceof Element && target.closest("li, [data-arc]"))) unlight();
});
new ResizeObserver(([{ contentRect }]) => {
  if (!contentRect.height) return;
  chartSize = [contentRect.width, contentRect.height];
  showProjection(now, start, setting.logarithmic, chartSize);
}).observe(select("#chart"));

readAddress();
arrangeControls();
arrangePanels();
