// Rolling plots of harvest and rate, with each change marked.

import { chart, colour, label, roundAxis, stroke } from "./canvas.js";
import { find, tagColour, watts } from "./dom.js";

/** @import { Axis } from "./canvas.js" */
/** @import { Beam, Status } from "./types.js" */
/** @typedef {{ time_s: number, harvest: number[], rate: number[] }} Point */

const SPAN_S = 30;
/** Each round of the colours has its own dashes. */
const DASHES = [[], [6, 3]];
const BADGE = { width: 19, height: 14 };

/** @type {Axis} */
const TIME_AXIS = { least: -SPAN_S, most: 0, ticks: [-30, -20, -10, 0], label: (tick) => (tick ? `${tick} s` : "now") };

export class History {
  /** Of the tags that have a weight. @type {Point[]} */
  #points = [];
  /** @type {{ time_s: number, text: string }[]} */
  #marks = [];
  /** @type {Beam | null} */
  #beam = null;
  /** @type {number[]} */
  #needs_uw = [];

  /** @param {Status} status */
  add({ time_s, beam, tags }) {
    const plotted = tags.slice(0, beam.weights.length);
    const isKept = (/** @type {{ time_s: number }} */ item) => time_s - item.time_s <= SPAN_S;
    this.#needs_uw = [...new Set(plotted.map((tag) => tag.need_uw))].filter((need_uw) => need_uw > 0);
    this.#points = this.#points.filter((point) => isKept(point) && point.time_s < time_s);
    this.#points.push({
      time_s,
      harvest: plotted.map((tag) => tag.recent.harvest_uw_estimated),
      rate: plotted.map((tag) => tag.recent.rate),
    });
    this.#marks = this.#marks.filter(isKept);
    if (beam.on_air_s === null) return;
    if (this.#beam && beam.on_air_s !== this.#beam.on_air_s) {
      this.#marks.push({ time_s: beam.on_air_s, text: describe(this.#beam, beam) });
    }
    this.#beam = beam;
  }

  /** @param {number} singledOut the place of a tag to bring forward, or -1 */
  draw(singledOut) {
    const harvests = [...this.#points.flatMap((point) => point.harvest), ...this.#needs_uw];
    const decades = decadeAxis(Math.min(10, ...this.#needs_uw), Math.max(10, ...harvests));
    const { pen, box, y } = this.#plot("#harvest-plot", decades, (point) => point.harvest.map(Math.log10), singledOut);
    this.#needs_uw.forEach((need_uw, index) => {
      const level = y(Math.log10(need_uw));
      stroke(pen, [[box.left, level], [box.right, level]], "--ink", 1, [2, 3]);
      if (index === 0) label(pen, "need", box.left + 2, level + 8, "left", "--ink");
    });
    const rates = roundAxis(0, Math.max(1, ...this.#points.flatMap((point) => point.rate)), 4);
    this.#plot("#rate-plot", rates, (point) => point.rate, singledOut);
  }

  /** @param {string} selector @param {Axis} axis @param {(point: Point) => number[]} read @param {number} singledOut */
  #plot(selector, axis, read, singledOut) {
    const series = this.#points.map(read);
    const latest = series.at(-1) ?? [];
    const columns = Math.max(1, Math.ceil(latest.length / 8));
    const plot = chart(find(selector, HTMLCanvasElement), TIME_AXIS, axis, 6 + columns * (BADGE.width + 2));
    const { pen, box, x, y } = plot;
    const now_s = this.#points.at(-1)?.time_s ?? 0;

    // A label stands to the left of its mark, if the mark before leaves room for it.
    let earlier = 0;
    for (const { time_s, text } of this.#marks) {
      const at = x(time_s - now_s);
      stroke(pen, [[at, box.top - 3], [at, box.bottom]], "--quiet", 0.4);
      label(pen, "▾", at, box.top - 7, "center", "--ink");
      if (at - earlier > pen.measureText(text).width + 12) label(pen, text, at - 6, box.top - 8, "right", "--ink");
      earlier = at;
    }

    const levels = spread(latest.map(y), box.top - 6, box.bottom + 6, columns);
    latest.forEach((_, place) => {
      const line = series.flatMap((values, index) =>
        place < values.length ? [[x(this.#points[index].time_s - now_s), y(values[place])]] : []);
      pen.globalAlpha = singledOut < 0 || singledOut >= latest.length || singledOut === place ? 1 : 0.25;
      stroke(pen, line, tagColour(place), latest.length > 8 && singledOut !== place ? 1.2 : 2, DASHES[Math.floor(place / 8) % 2]);
      badge(pen, place, box.right + 5 + levels[place].column * (BADGE.width + 2), levels[place].y);
    });
    pen.globalAlpha = 1;
    return plot;
  }
}

/** An axis of logarithms, from under `least` to over `most`. @param {number} least @param {number} most @returns {Axis} */
function decadeAxis(least, most) {
  const [first, last] = [Math.floor(2 * Math.log10(least / 2)), Math.ceil(2 * Math.log10(most * 1.06))];
  const halves = Array.from({ length: last - first + 1 }, (_, index) => (first + index) / 2);
  const ticks = halves.map((tick) => (Number.isInteger(tick) ? tick : Math.floor(tick) + Math.log10(3)));
  const shown = ticks.length > 8 ? ticks.filter(Number.isInteger) : ticks;
  return { least: ticks[0], most: ticks[ticks.length - 1], ticks: shown, label: (tick) => String(Number((10 ** tick).toPrecision(1))) };
}

/**
 * Places a badge near each of these heights, in their order, so that none covers another.
 * @param {number[]} heights @param {number} top @param {number} bottom @param {number} columns
 */
function spread(heights, top, bottom, columns) {
  const gap = (BADGE.height + 1) / columns;
  const badges = heights.map((y) => ({ y, column: 0 }));
  badges.toSorted((a, b) => a.y - b.y).reduce((above, badge, rank) => {
    badge.column = rank % columns;
    badge.y = Math.min(Math.max(badge.y, above + gap), bottom - gap * (badges.length - 1 - rank));
    return badge.y;
  }, top - gap);
  return badges;
}

/** @param {CanvasRenderingContext2D} pen @param {number} place @param {number} left @param {number} middle */
function badge(pen, place, left, middle) {
  pen.fillStyle = colour(tagColour(place));
  pen.beginPath();
  pen.roundRect(left, middle - BADGE.height / 2, BADGE.width, BADGE.height, 4);
  pen.fill();
  label(pen, String(place + 1), left + BADGE.width / 2, middle + 0.5, "center", "--card");
}

/** A word or two for a change. @param {Beam} before @param {Beam} after */
function describe(before, after) {
  if (after.transmit !== before.transmit) return after.transmit ? "on" : "off";
  if (after.tx_power_w !== before.tx_power_w) return watts(after.tx_power_w);
  const key = /** @type {const} */ (["mode", "estimator", "detector"]).find((key) => after[key] !== before[key]);
  return key ? after[key] : "weights";
}
