// The table: a row for each tag, with its weight.

import { find, fixed, keepChildren, part, setSlider, shortened, tagColour, write } from "./dom.js";

/** @import { Tuner } from "./tuner.js" */
/** @import { Status, Tag, TagPrediction } from "./types.js" */

/** From this width of the window on, a whole EPC of 96 bits fits beside the figures. */
const WIDE_PX = 1600;
const longestId = () => (innerWidth >= WIDE_PX ? 24 : 12);
/** @type {Record<string, string>} */
const MODE_NOTES = {
  adaptive: "The beam adapts. Weights and predictions are of the best fixed beam.",
  omni: "No beam is steered. Move a weight to steer by hand.",
  manual: "Figures cover the last second.",
};
const PLANNED_NOTE = "The planner sets the weights. Move one to take over.";

const body = part("#tags");

/** The place of the tag under the pointer or the keyboard's focus, or -1. */
export function singledOut() {
  const row = body.querySelector("tr:hover") ?? body.querySelector("tr:has(:focus-visible)");
  return row instanceof HTMLTableRowElement ? row.sectionRowIndex : -1;
}

/** @param {() => Tuner} tuner @param {Status} status */
export function showTags(tuner, status) {
  const { tags } = status;
  const { shown, locked, predicted } = tuner();
  const answering = tags.filter((tag) => tag.answering).length;
  write(part("#tags-note"), `${answering} of ${tags.length} answering. ${MODE_NOTES[shown.mode] ?? PLANNED_NOTE}`);
  part("#no-tags").hidden = tags.length > 0;
  body.classList.toggle("following", shown.mode !== "manual");
  const idLength = Math.min(longestId(), Math.max(4, ...tags.map((tag) => tag.id.length)));
  part("table").style.setProperty("--id-length", String(idLength));

  keepChildren(body, tags.length, (place) => newRow(place, tuner)).forEach((row, place) => {
    const [tag, prediction] = [tags[place], predicted.get(tags[place].id)];
    showFigures(row, tag, prediction, status.time_s);
    showHarvest(row, tag, prediction);
    showWeight(row, tag.id, shown.weights[place], locked.has(place));
  });
}

/** @param {number} place @param {() => Tuner} tuner */
function newRow(place, tuner) {
  const row = document.importNode(part("tr", find("#tag-row", HTMLTemplateElement).content), true);
  const slider = find("input", HTMLInputElement, row);
  row.style.setProperty("--colour", `var(${tagColour(place)})`);
  write(part(".badge", row), String(place + 1));
  slider.addEventListener("input", () => tuner().moveWeight(place, slider.valueAsNumber / 100));
  part(".lock", row).addEventListener("click", () => tuner().toggleLock(place));
  return row;
}

/** @param {HTMLElement} row @param {Tag} tag @param {TagPrediction | undefined} prediction @param {number} now_s */
function showFigures(row, tag, prediction, now_s) {
  const { recent } = tag;
  const fedState = recent.harvest_uw_estimated < tag.need_uw ? "hungry" : "answering";
  const state = tag.answering ? fedState : "silent";
  row.className = prediction?.fed === false ? `${state} starving` : state;
  const texts = {
    ".id": shortened(tag.id, longestId()),
    ".state": state === "hungry" ? "underfed" : state,
    ".truth": microwatts(recent.harvest_uw_true),
    ".rate .measured": fixed(recent.rate, 1),
    ".rate .expected": typeof prediction?.rate === "number" ? fixed(prediction.rate, 1) : "",
    ".sinr": fixed(recent.sinr_db, 1),
    ".goodput": fixed(recent.goodput_bps / 1e3, 1),
    ".errors": String(tag.frames_bad),
    ".rssi": fixed(recent.rssi_dbm, 1),
    ".seen": tag.last_seen_s === null ? "never" : age(now_s - tag.last_seen_s),
    ".payload code": tag.last_payload,
  };
  for (const [selector, text] of Object.entries(texts)) write(part(selector, row), text);
  part(".id", row).title = tag.id;
  part(".payload", row).title = tag.last_payload;
  part(".errors", row).title = `of ${tag.frames_ok + tag.frames_bad} frames`;
}

/** @param {HTMLElement} row @param {Tag} tag @param {TagPrediction | undefined} prediction */
function showHarvest(row, { recent, need_uw }, prediction) {
  // Logarithmic, from a quarter of the need to 64 times it, so that the needs line up.
  /** @param {string} selector @param {number} power_uw */
  const place = (selector, power_uw) => {
    const share = (Math.log2(power_uw / (need_uw || 1)) + 2) / 8;
    part(`.gauge ${selector}`, row).style.setProperty("--at", `${100 * Math.min(1, Math.max(0, share))}%`);
  };
  place(".fill", recent.harvest_uw_estimated);
  place(".need", need_uw);
  place(".predicted", prediction?.harvest_uw ?? 0);
  part(".gauge .predicted", row).hidden = !prediction;
  part(".harvest", row).title = `needs ${microwatts(need_uw)} µW`;
  write(part(".harvest .measured", row), microwatts(recent.harvest_uw_estimated));
  write(part(".harvest .expected", row), prediction ? microwatts(prediction.harvest_uw) : "");
}

/** @param {HTMLElement} row @param {string} id @param {number | undefined} weight @param {boolean} isLocked */
function showWeight(row, id, weight, isLocked) {
  part(".weight div", row).hidden = weight === undefined;
  if (weight === undefined) return;
  const [slider, lock] = [find("input", HTMLInputElement, row), part(".lock", row)];
  const text = `${fixed(100 * weight, 1)}%`;
  setSlider(slider, 100 * weight, text);
  write(part(".share", row), text);
  slider.disabled = isLocked;
  slider.setAttribute("aria-label", `Weight of ${id}`);
  lock.setAttribute("aria-label", `Lock the weight of ${id}`);
  lock.setAttribute("aria-pressed", String(isLocked));
}

/** @param {number | undefined} power_uw */
function microwatts(power_uw) {
  return fixed(power_uw, (power_uw ?? 0) < 99.95 ? 1 : 0);
}

/** @param {number} seconds */
function age(seconds) {
  if (seconds < 1) return "now";
  if (seconds < 100) return fixed(seconds, 0, "s");
  return seconds < 6000 ? fixed(seconds / 60, 0, "min") : fixed(seconds / 3600, 0, "h");
}
