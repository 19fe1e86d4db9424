// What the plots share: a sharp canvas in the page's colours, axes, and lines.

/** @typedef {{ least: number, most: number, ticks: number[], label: (tick: number) => string }} Axis */

const style = getComputedStyle(document.documentElement);

/** @param {string} name a CSS variable */
export const colour = (name) => style.getPropertyValue(name);

/** Clears `canvas`, to be drawn on in CSS pixels. @param {HTMLCanvasElement} canvas */
export function prepare(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const pixels = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
  const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  pen.reset();
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = `11px ${style.fontFamily}`;
  pen.textBaseline = "middle";
  pen.lineJoin = "round";
  return { pen, width, height };
}

/**
 * @param {CanvasRenderingContext2D} pen @param {number[][]} points @param {string} colourName
 * @param {number} [width] @param {number[]} [dashes]
 */
export function stroke(pen, points, colourName, width = 1, dashes = []) {
  pen.strokeStyle = colour(colourName);
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

/**
 * @param {CanvasRenderingContext2D} pen @param {string} text @param {number} x @param {number} y
 * @param {CanvasTextAlign} align @param {string} [colourName]
 */
export function label(pen, text, x, y, align, colourName = "--quiet") {
  pen.fillStyle = colour(colourName);
  pen.textAlign = align;
  pen.fillText(text.replace(/^-/, "−"), x, y);
}

/** Multiples of 1, 2 or 5 times a power of ten, about `count` of them, that enclose a range.
 * @param {number} least @param {number} most @param {number} count @returns {Axis} */
export function roundAxis(least, most, count) {
  const rough = (most - least) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const [first, last] = [Math.floor(least / step), Math.ceil(most / step)];
  const ticks = Array.from({ length: last - first + 1 }, (_, index) => (first + index) * step);
  return { least: first * step, most: last * step, ticks, label: (tick) => String(Number(tick.toPrecision(6))) };
}

/**
 * Draws the grid and its labels, and returns the pen with the way from values to pixels.
 * @param {HTMLCanvasElement} canvas @param {Axis} across @param {Axis} up @param {number} rightMargin
 */
export function chart(canvas, across, up, rightMargin) {
  const { pen, width, height } = prepare(canvas);
  const box = { left: 36, right: width - rightMargin, top: 18, bottom: height - 20 };
  const share = (/** @type {Axis} */ axis, /** @type {number} */ value) =>
    Math.min(1, Math.max(0, (value - axis.least) / (axis.most - axis.least)));
  const x = (/** @type {number} */ value) => box.left + share(across, value) * (box.right - box.left);
  const y = (/** @type {number} */ value) => box.bottom - share(up, value) * (box.bottom - box.top);
  for (const tick of up.ticks) {
    const level = Math.round(y(tick)) + 0.5;
    stroke(pen, [[box.left, level], [box.right, level]], "--line");
    label(pen, up.label(tick), box.left - 6, level, "right");
  }
  for (const tick of across.ticks) label(pen, across.label(tick), x(tick), box.bottom + 13, "center");
  return { pen, box, x, y };
}
