// The look inside the receiver: spectra, constellations, and the beam on each antenna.

import { chart, colour, label, prepare, roundAxis, stroke } from "./canvas.js";
import { find, fixed, keepChildren, part, shortened, tagColour, watts, write } from "./dom.js";

/** @import { Scope, Status } from "./types.js" */

/** The share of each new spectrum in the average that is shown. */
const SMOOTHING = 0.2;
/** A scope older than this shows nothing that is still so. */
const FRESH_S = 2;
/** How far a constellation's axes reach. The two states are at ±1. */
const REACH = 1.8;

export class ScopeView {
  /** @type {Scope | null} */
  #scope = null;
  /** In milliwatts: before and after cancellation. @type {number[][]} */
  #spectra = [[], []];

  /** @param {Scope} scope */
  add(scope) {
    if (scope.time_s === this.#scope?.time_s) return;
    this.#scope = scope;
    this.#spectra = [scope.before_dbm, scope.after_dbm].map((levels, which) => {
      const powers = levels.map((dbm) => 10 ** (dbm / 10));
      const earlier = this.#spectra[which].length === powers.length ? this.#spectra[which] : powers;
      return powers.map((power, bin) => earlier[bin] + SMOOTHING * (power - earlier[bin]));
    });
  }

  /** @param {Status} status */
  draw(status) {
    const isFresh = status.beam.transmit && status.time_s - (this.#scope?.time_s ?? -Infinity) < FRESH_S;
    const scope = isFresh ? this.#scope : null;
    drawSpectra(scope ? this.#spectra : [], this.#scope?.span_hz || status.radio.sample_rate_hz);

    const tags = status.tags.slice(0, status.beam.weights.length);
    dials("#constellations", tags.length, tags.length > 10 ? 6 : 5).forEach((figure, place) => {
      figure.style.setProperty("--colour", `var(${tagColour(place)})`);
      write(part("figcaption", figure), shortened(tags[place].id, tags.length > 3 ? 7 : 16));
      drawConstellation(find("canvas", HTMLCanvasElement, figure), scope?.constellations[place] ?? [], place);
    });

    const antennas = scope?.antennas ?? [];
    const strongest_w = Math.max(...antennas.map((antenna) => antenna.power_w)) || 1;
    dials("#antennas", status.radio.tx_antennas, 4).forEach((figure, index) => {
      const { power_w, phase_rad } = antennas[index] ?? { power_w: 0, phase_rad: 0 };
      const text = power_w > 0 ? `${watts(power_w)}\n${fixed((phase_rad * 180) / Math.PI, 0)}°` : `${status.beam.transmit ? "–" : "off"}\n–`;
      write(part("figcaption", figure), text);
      drawPhasor(find("canvas", HTMLCanvasElement, figure), power_w > 0 ? Math.sqrt(power_w / strongest_w) : 0, phase_rad);
    });
  }
}

/** Numbered figures, each a canvas over a caption. @param {string} selector @param {number} count @param {number} columns */
function dials(selector, count, columns) {
  part(selector).style.setProperty("--columns", String(Math.ceil(count / Math.ceil(count / columns)) || 1));
  return keepChildren(part(selector), count, (index) => {
    const [figure, canvas, badge, caption] = ["figure", "canvas", "span", "figcaption"].map((name) => document.createElement(name));
    canvas.ariaHidden = "true";
    badge.className = "badge";
    write(badge, String(index + 1));
    figure.append(canvas, badge, caption);
    return figure;
  });
}

/** @param {number[][]} spectra @param {number} span_hz */
function drawSpectra(spectra, span_hz) {
  const levels = spectra.map((powers) => powers.map((power) => 10 * Math.log10(power)));
  const up = roundAxis(Math.min(-100, ...levels.flat()), Math.max(-20, ...levels.flat()), 4);
  const half = span_hz / 2e3;
  const ticks = roundAxis(-half, half, 6).ticks.filter((tick) => Math.abs(tick) < half);
  const across = { least: -half, most: half, ticks, label: (/** @type {number} */ tick) => (tick ? `${tick} kHz` : "carrier") };
  const { pen, box, x, y } = chart(find("#spectrum", HTMLCanvasElement), across, up, 6);
  const looks = [{ name: "before", colour: "--quiet", dashes: [4, 3] }, { name: "after cancellation", colour: "--accent", dashes: [] }];
  levels.forEach((bins, which) => {
    const { name, colour, dashes } = looks[which];
    const khz = (/** @type {number} */ bin) => ((bin - Math.floor(bins.length / 2)) / bins.length) * 2 * half;
    stroke(pen, bins.map((dbm, bin) => [x(khz(bin)), y(dbm)]), colour, 1.5, dashes);
    const left = box.right - 205 + 78 * which;
    stroke(pen, [[left, 7], [left + 20, 7]], colour, 1.5, dashes);
    label(pen, name, left + 25, 7, "left", "--ink");
  });
}

/** @param {HTMLCanvasElement} canvas @param {[number, number][]} symbols @param {number} place */
function drawConstellation(canvas, symbols, place) {
  const { pen, width: size } = prepare(canvas);
  const middle = size / 2;
  pen.fillStyle = colour("--well");
  pen.roundRect(0, 0, size, size, 6);
  pen.fill();
  if (symbols.length === 0) return label(pen, "no signal", middle, middle, "center");
  stroke(pen, [[0, middle], [size, middle]], "--line");
  stroke(pen, [[middle, 0], [middle, size]], "--line");
  pen.fillStyle = colour(tagColour(place));
  pen.globalAlpha = 0.6;
  for (const [i, q] of symbols) pen.fillRect(middle * (1 + i / REACH) - 1.5, middle * (1 - q / REACH) - 1.5, 3, 3);
}

/** @param {HTMLCanvasElement} canvas @param {number} amplitude a share of the largest @param {number} phase_rad */
function drawPhasor(canvas, amplitude, phase_rad) {
  const { pen, width: size } = prepare(canvas);
  const [middle, radius] = [size / 2, Math.max(0, size / 2 - 4)];
  const tip = [middle + amplitude * radius * Math.cos(phase_rad), middle - amplitude * radius * Math.sin(phase_rad)];
  /** @param {number[]} centre @param {number} discRadius @param {string} colourName */
  const disc = ([x, y], discRadius, colourName) => {
    pen.fillStyle = colour(colourName);
    pen.beginPath();
    pen.arc(x, y, discRadius, 0, 2 * Math.PI);
    pen.fill();
  };
  disc([middle, middle], radius, "--well");
  stroke(pen, [[middle - radius, middle], [middle + radius, middle]], "--line");
  stroke(pen, [[middle, middle - radius], [middle, middle + radius]], "--line");
  stroke(pen, [[middle, middle], tip], "--accent", 2.5);
  disc(tip, 3.5, "--accent");
}
