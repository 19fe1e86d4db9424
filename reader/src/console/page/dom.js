// Small helpers for the document. Text only ever goes in as text.

const NOTICE_MS = 7000;
/** The colours in base.css. A tag's number tells it apart where they repeat. */
const TAG_COLOURS = 8;

/**
 * The element that matches `selector`, which must be of this `type`.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} [within]
 * @returns {T}
 */
export function find(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page has no ${selector}`);
  return element;
}

/** @param {string} selector @param {ParentNode} [within] */
export const part = (selector, within) => find(selector, HTMLElement, within);

/**
 * Leaves equal text alone, so that a selection survives.
 * @param {Element} element @param {string} text
 */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Gives `parent` exactly `count` children, and returns them.
 * @param {Element} parent @param {number} count @param {(index: number) => Node} make
 */
export function keepChildren(parent, count, make) {
  while (parent.children.length > count) parent.lastElementChild?.remove();
  while (parent.children.length < count) parent.append(make(parent.children.length));
  return [...parent.children].filter((child) => child instanceof HTMLElement);
}

/** @param {HTMLInputElement} slider @param {number} value @param {string} spoken */
export function setSlider(slider, value, spoken) {
  const [least, most] = [Number(slider.min), Number(slider.max)];
  slider.valueAsNumber = value;
  slider.setAttribute("aria-valuetext", spoken);
  slider.style.setProperty("--filled", `${(100 * (value - least)) / (most - least)}%`);
}

/** @param {number | null | undefined} value @param {number} decimals @param {string} [unit] */
export function fixed(value, decimals, unit) {
  if (typeof value !== "number") return "–";
  return value.toFixed(decimals).replace("-", "−") + (unit ? ` ${unit}` : "");
}

/** @param {number} power_w */
export function watts(power_w) {
  return power_w < 0.9995 ? `${Number((1e3 * power_w).toPrecision(3))} mW` : fixed(power_w, 2, "W");
}

/**
 * At most `length` characters of an id. The middle goes, because EPCs differ at their ends.
 * @param {string} id @param {number} length
 */
export function shortened(id, length) {
  const [letters, head] = [[...id], Math.floor(length / 3)];
  if (letters.length <= length) return id;
  return [...letters.slice(0, head), "…", ...letters.slice(head + 1 - length)].join("");
}

/** The name of the CSS variable that holds a tag's colour. @param {number} place */
export const tagColour = (place) => `--tag-${place % TAG_COLOURS}`;

let noticeTimer = 0;

/** Shows a message, or an error's, for a few seconds. @param {unknown} what */
export function notify(what) {
  const notice = part("#notice");
  notice.hidden = false;
  write(notice, what instanceof Error ? what.message : String(what));
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.hidden = true), NOTICE_MS);
}
