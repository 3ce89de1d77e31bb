// The life-cycle graph: `draw` laid it out, and this sets its widths, arrowheads and labels.

import { assign, compact, largest, roundNumbers, rounded, select } from "./elements.js";
import { setText, svg } from "./elements.js";
import { sum } from "./formulas.js";

/**
 * @typedef {[number, number]} Point
 *
 * @typedef {object} Figure As `live_graph` in `explorer_data.py` sends it.
 * @property {Point[][]} tails The last stretch of each arc, from its tip backwards.
 * @property {number} height Without the key.
 * @property {string[]} labels What stands in each stage.
 * @property {string} placeholder The text that holds the place of each label's number.
 * @property {[string, string][]} kinds The legend's words and colours.
 */

const [THINNEST, WIDTH_RANGE, PLAIN_WIDTH, WIDEST_TRUNK] = [0.55, 2.9, 0.9, 1.15];
const [LEGEND_HEIGHT, MARGIN] = [20, 4];
const INK = "#1A1A1A";

/** The corners of an arrowhead, and the way from `covered` before the tip up to it. @param {Point[]} tail @param {number} width */
function arrowhead(tail, width, covered = 0) {
  const spacing = Math.hypot(tail[1][0] - tail[0][0], tail[1][1] - tail[0][1]);
  /** @param {number} distance @returns {Point} */
  function before(distance) {
    const i = Math.min(Math.floor(distance / spacing), tail.length - 2);
    const [[x, y], [nextX, nextY], part] = [tail[i], tail[i + 1], distance / spacing - i];
    return [x + part * (nextX - x), y + part * (nextY - y)];
  }
  const [length, half] = [3.8 + 1.5 * width, 1.3 + 0.8 * width];
  const [[x, y], notch] = [tail[0], before(0.82 * length)];
  const angle = Math.atan2(notch[1] - y, notch[0] - x);
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  /** @type {(back: number, aside: number) => Point} */
  const at = (back, aside) => [x + back * cos - aside * sin, y + back * sin + aside * cos];
  const text = (/** @type {Point} */ point) => point.map((value) => value.toFixed(2)).join(",");
  const corners = [at(0, 0), at(length, half), at(0.82 * length, 0), at(length, -half)];
  const stops = covered > 0.7 * length + 0.3 ? [(covered + 0.7 * length) / 2, 0.7 * length] : [];
  return {
    corners: corners.map(text).join(" "),
    extension: stops.map((distance) => `L${text(before(distance))}`).join(""),
  };
}

/** The line and head of an arc, or of a stretch that several share. */
class Arrow {
  /** @param {SVGElement} group @param {number[]} arcs @param {Point[]} tail @param {Element} glow */
  constructor(group, arcs, tail, glow) {
    this.group = group;
    this.arcs = arcs;
    this.tail = tail;
    this.line = select("path", group);
    this.head = group.querySelector("polygon");
    this.course = this.line.getAttribute("d") ?? "";
    this.covered = 0.7 * (3.8 + 1.5 * Number(this.line.getAttribute("stroke-width")));
    this.halo = glow.appendChild(
      svg("path", { d: this.course + (this.head ? `L${tail[0]}` : "") }),
    );
    this.width = NaN;
  }

  /** @param {number} width @param {boolean} pale */
  show(width, pale) {
    assign(this.group, { opacity: pale ? 0.4 : 1 });
    this.group.classList.toggle("slight", pale);
    if (Math.abs(width - this.width) < 0.01) return;
    this.width = width;
    this.line.setAttribute("stroke-width", width.toFixed(2));
    if (!this.head) return;
    const { corners, extension } = arrowhead(this.tail, width, this.covered);
    this.line.setAttribute("d", this.course + extension);
    this.head.setAttribute("points", corners);
  }
}

/** The width of a number in the drawing's font, in em. @param {string} number */
const emWidth = (number) =>
  sum([...number].map((c) => (c === "." ? 0.25 : /[<≈−∞]/.test(c) ? 0.68 : 0.5)));

/** An arc's number. Its length is set, so that it fits its place in whatever font the reader has. */
class Label {
  /** @param {SVGTextElement} text @param {string} placeholder */
  constructor(text, placeholder) {
    this.text = text;
    this.size = Number(text.getAttribute("font-size"));
    this.room = Number(text.getAttribute("textLength"));
    this.rest = Math.max(this.room - this.size * emWidth(placeholder), 0);
    this.number = svg("tspan");
    text.firstChild?.replaceWith(
      this.number,
      text.firstChild.textContent?.slice(placeholder.length) ?? "",
    );
  }

  /** @param {string} number @param {boolean} bold */
  show(number, bold) {
    setText(this.number, number);
    assign(this.number, { "font-weight": bold ? "bold" : "normal" });
    const length = Math.min(this.rest + this.size * emWidth(number), this.room);
    assign(this.text, { textLength: length.toFixed(2) });
  }
}

export class Graph {
  /** @param {Figure} figure @param {number} stages */
  constructor(figure, stages) {
    this.kinds = figure.kinds;
    this.density = figure.tails.length / stages;
    this.root = select("#drawing svg");
    const all = (/** @type {string} */ selector) =>
      /** @type {SVGElement[]} */ ([...this.root.querySelectorAll(selector)]);
    const glow = svg("g", { class: "glow" });
    (all("[data-arc], [data-trunk]")[0] ?? select("[data-stage]")).before(glow);
    this.arrows = all("[data-arc], [data-trunk]").map((group) => {
      const arcs = (group.dataset.arc ?? group.dataset.trunk ?? "").split(" ").map(Number);
      return new Arrow(group, arcs, figure.tails[arcs[0]], glow);
    });
    this.groups = all("[data-arc]").sort((a, b) => Number(a.dataset.arc) - Number(b.dataset.arc));
    this.labels = this.groups.map((group) => {
      group.append(
        svg("path", { class: "target", d: select("path", group).getAttribute("d") ?? "" }),
      );
      const text = group.querySelector("text");
      const holdsNumber = text?.firstChild?.textContent?.startsWith(figure.placeholder);
      return text && holdsNumber ? new Label(text, figure.placeholder) : null;
    });
    this.size = (this.root.getAttribute("viewBox") ?? "").split(" ").slice(2).map(Number);
    // The key of shortened names is left to the list of stages, and to the saved file.
    const [width, height] = [this.size[0] + 2 * MARGIN, figure.height + 2 * MARGIN];
    assign(this.root, { viewBox: `${-MARGIN} ${-MARGIN} ${width} ${height}`, role: "group" });
    select("#figure").style.setProperty("--width", String(width));
    select("#figure").style.setProperty("--height", String(height));
    this.extent = [width, height];
    this.top = 0;
  }

  /** Pixels on the screen to a point of the drawing. */
  scale() {
    const { width, height } = this.root.getBoundingClientRect();
    return Math.min(width / this.extent[0], height / this.extent[1]);
  }

  /** @param {number} size */
  width(size) {
    return THINNEST + WIDTH_RANGE * Math.min(size / (this.top || 1), WIDEST_TRUNK);
  }

  /**
   * @param {number[] | undefined} values
   * @param {number[] | undefined} start The starting model's, which hold the scale still.
   */
  show(values, start) {
    this.top = values ? largest(values, start) : 0;
    const sizes = this.groups.map((_, arc) => Math.abs(values?.[arc] ?? 0));
    const ranked = [...sizes.keys()].sort((a, b) => sizes[b] - sizes[a]);
    // Three at most are bold, and equal numbers look alike.
    const plain = Math.max((sizes[ranked[3]] ?? 0) * (1 + 1e-9), 0.0005);
    // In a crowd the slight arcs step back, as they do in `draw`.
    const crowded = values && sizes.length > 30 && this.density > 2.5;
    const least = Math.max(0.03 * sizes[ranked[0]], sizes.length > 60 ? sizes[ranked[29]] : 0);
    for (const arrow of this.arrows) {
      const size = sum(arrow.arcs.map((arc) => sizes[arc]));
      arrow.show(values ? this.width(size) : PLAIN_WIDTH, Boolean(crowded) && size < least);
    }
    this.labels.forEach((label, arc) => {
      this.groups[arc].dataset.value = values ? String(values[arc]) : "";
      label?.show(values ? compact(values[arc]) : "–", sizes[arc] > plain);
    });
  }

  /** The kinds, the scale of widths and λ, from 0 along a baseline. @param {string} measure @param {number | undefined} growth */
  legend(measure, growth) {
    const samples = this.top ? roundNumbers(this.top).filter((_, i) => [0, 2, 4].includes(i)) : [];
    /** @type {Element[]} */
    const marks = [];
    let x = 0;
    const write = (/** @type {string} */ text, gap = 7) => {
      marks.push(svg("text", { x }, text));
      x += (/\d/.test(text) ? 3.7 : 3.3) * text.length + gap;
    };
    /** @param {number} thickness @param {string} stroke */
    const rule = (thickness, stroke, length = 11) => {
      marks.push(svg("path", { d: `M${x},-2.2h${length}`, stroke, "stroke-width": thickness }));
      x += length + 3;
    };
    for (const [kind, fill] of this.kinds) {
      const tail = /** @type {Point[]} */ ([x + 17, x].map((along) => [along, -2.2]));
      marks.push(svg("polygon", { points: arrowhead(tail, PLAIN_WIDTH).corners, fill }));
      rule(PLAIN_WIDTH, fill, 14);
      x += 3;
      write(kind, 11);
    }
    if (samples.length) write(measure, 4);
    for (const sample of samples.reverse()) {
      rule(this.width(sample), INK);
      write(rounded(sample));
    }
    x += 4;
    if (growth !== undefined) write(`λ = ${growth < 100 ? growth.toFixed(3) : rounded(growth)}`);
    return { marks, length: x };
  }

  /** Put a glow under some arcs. @param {number[]} arcs @param {boolean} alone Whether the others fade. */
  light(arcs, alone = false) {
    const lit = new Set(arcs);
    this.root.classList.toggle("alone", alone);
    for (const arrow of this.arrows) {
      const on = arrow.arcs.some((arc) => lit.has(arc));
      for (const element of [arrow.group, arrow.halo]) element.classList.toggle("lit", on);
    }
  }

  /** The graph as it stands, as an SVG file. @param {string} measure @param {number | undefined} growth */
  toFile(measure, growth) {
    const copy = /** @type {Element} */ (this.root.cloneNode(true));
    for (const aid of copy.querySelectorAll(".glow, .target")) aid.remove();
    for (const element of [copy, ...copy.querySelectorAll("[data-arc], [data-trunk]")]) {
      for (const name of ["class", "tabindex", "aria-describedby"]) element.removeAttribute(name);
    }
    const { marks, length } = this.legend(measure, growth);
    const corner = `translate(${(this.size[0] - length) / 2} ${this.size[1] + LEGEND_HEIGHT - 4})`;
    copy.append(svg("g", { transform: corner, "font-size": 8, fill: INK }, ...marks));
    const width = Math.max(this.size[0], length) + 2 * MARGIN;
    const [x, y, height] = [
      (this.size[0] - width) / 2,
      -MARGIN,
      this.size[1] + LEGEND_HEIGHT + 2 * MARGIN,
    ];
    copy.setAttribute("viewBox", [x, y, width, height].join(" "));
    assign(copy, { width: `${width.toFixed(2)}pt`, height: `${height.toFixed(2)}pt`, role: "img" });
    select("title", copy).after(svg("rect", { x, y, width, height, fill: "#FFFFFF" }));
    return `${new XMLSerializer().serializeToString(copy)}\n`;
  }
}
