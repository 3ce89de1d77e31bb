// Making elements, and putting numbers into words. Text only ever becomes text nodes.

/** @typedef {Record<string, string | number>} Attributes */

/** @template {Element} E @param {E} element @param {Attributes} attributes */
export function assign(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, String(value));
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag @param {Attributes} attributes @param {(Node | string)[]} children
 */
export function html(tag, attributes = {}, ...children) {
  const element = assign(document.createElement(tag), attributes);
  element.append(...children);
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {(Node | string)[]} children */
export function svg(tag, attributes = {}, ...children) {
  const element = assign(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  element.append(...children);
  return element;
}

/** An element of the template. @param {string} selector @param {ParentNode} within */
export function select(selector, within = document) {
  const element = within.querySelector(selector);
  if (!element) throw new Error(`The page has no ${selector}.`);
  return /** @type {HTMLElement} */ (element);
}

/** @param {string} selector */
export const selectInput = (selector) => /** @type {HTMLInputElement} */ (select(selector));

/** Unchanged text is left alone, which spares the browser a layout. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** @param {number | undefined} value @returns {value is number} */
export const isKnown = (value) => value !== undefined && !Number.isNaN(value);

/** Show a number, and keep its full value in `data-value`. @param {Element} element @param {number | undefined} value */
export function showValue(element, value, format = rounded) {
  element.setAttribute("data-value", isKnown(value) ? String(value) : "");
  setText(element, isKnown(value) ? format(value) : "–");
}

/** To a few significant digits. @param {number} value @returns {string} */
export function rounded(value, digits = 4) {
  const size = Math.abs(value);
  if (value < 0) return `−${rounded(size, digits)}`;
  if (size === Infinity) return "∞";
  if (size && (size < 1e-5 || size >= 1e9)) {
    return value.toExponential(Math.min(digits - 1, 2)).replace(/\.?0*e\+?/, "e");
  }
  if (size < 1000) return String(Number(value.toPrecision(digits)));
  return value.toFixed(0).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** With three decimals where they fit, and never wider than "<0.001". @param {number} value @returns {string} */
export function compact(value) {
  if (value === 0) return "0";
  if (value < 0) return value > -0.0005 ? "≈0" : `−${compact(-value)}`;
  if (value === Infinity) return "∞";
  if (value < 0.0005) return "<0.001";
  const fixed = [3, 2, 1, 0].map((decimals) => value.toFixed(decimals)).find((t) => t.length <= 5);
  return fixed && value < 1e6 ? fixed : value.toExponential(0).replace("+", "");
}

/** @param {number} share */
export const percent = (share) =>
  share > 0 && share < 0.0005 ? "<0.1%" : `${(100 * share).toFixed(share ? 1 : 0)}%`;

/** @param {string} text */
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

/** Round numbers up to `top`, the largest first. @param {number} top */
export function roundNumbers(top) {
  const decade = Math.floor(Math.log10(top));
  const steps = [0, 1, 2].flatMap((down) => [5, 2, 1].map((k) => Number(`${k}e${decade - down}`)));
  return steps.filter((step) => step <= top * (1 + 1e-9));
}

/** A bar for a value, with a tick where the starting model has it. */
export class Bar {
  constructor() {
    this.fill = html("i");
    this.tick = html("b");
    this.element = html("span", { class: "bar", "aria-hidden": "true" }, this.fill, this.tick);
  }

  /** @param {number | undefined} value @param {number | undefined} start @param {number} top */
  show(value, start, top) {
    const length = (/** @type {number} */ size) =>
      `${Math.round(200 * Math.min(Math.abs(size) / top || 0, 1)) / 2}%`;
    assign(this.fill, {
      style: `width: ${length(value ?? 0)}`,
      class: (value ?? 0) < 0 ? "negative" : "",
    });
    assign(this.tick, { style: `left: ${length(start ?? 0)}` });
    this.tick.toggleAttribute("hidden", !isKnown(start) || start === value);
  }
}

/** The largest finite size in some lists. @param {(number[] | undefined)[]} lists */
export function largest(...lists) {
  const sizes = lists.flatMap((list) => list ?? []).filter(Number.isFinite);
  return sizes.reduce((top, value) => Math.max(top, Math.abs(value)), 0);
}

/**
 * Call `enter` while the pointer or the focus is on an element, and `leave` afterwards.
 * @param {Element} element @param {() => void} enter @param {() => void} leave
 */
export function whilePointedAt(element, enter, leave) {
  for (const event of ["pointerenter", "focusin"]) element.addEventListener(event, enter);
  element.addEventListener("focusout", leave);
  element.addEventListener("pointerleave", (event) => {
    // A finger leaves as soon as it lifts.
    if (/** @type {PointerEvent} */ (event).pointerType !== "touch") leave();
  });
}

/** Make a list one stop of the Tab key, with arrow keys to move along it. @param {(HTMLElement | SVGElement)[]} items */
export function walkWithArrows(items) {
  items.forEach((item, i) => {
    item.tabIndex = i ? -1 : 0;
    item.addEventListener("focusin", () =>
      items.forEach((o) => (o.tabIndex = o === item ? 0 : -1)),
    );
    item.addEventListener("keydown", (event) => {
      const { key } = /** @type {KeyboardEvent} */ (event);
      const move = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[key];
      if (!move) return;
      event.preventDefault();
      items[(i + move + items.length) % items.length].focus();
    });
  });
}
