// The switches, the power slider, the buttons over the tags, and the starvation warning.

import { find, fixed, notify, part, setSlider, watts, write } from "./dom.js";

/** @import { Tuner } from "./tuner.js" */
/** @import { Status } from "./types.js" */

const CHOICES = /** @type {const} */ (["mode", "estimator", "detector"]);
const NAMED_TAGS = 3;

/** In dB under the limit. */
const power = find("#power", HTMLInputElement);

/** @param {() => Tuner} tuner @param {() => Status} status */
export function connectControls(tuner, status) {
  /** @param {string} selector @param {() => unknown} act */
  const onClick = (selector, act) => part(selector).addEventListener("click", () => Promise.resolve(act()).catch(notify));

  for (const name of CHOICES) {
    for (const option of options(name)) {
      option.addEventListener("change", () => tuner().propose(`${name} ${option.value}`, { [name]: option.value }));
    }
  }
  power.addEventListener("input", () => {
    tuner().propose("power", { tx_power_w: status().radio.power_limit_w * 10 ** (power.valueAsNumber / 10) });
  });
  onClick("#transmit", () => tuner().setTransmit(!tuner().shown.transmit));
  onClick("#undo", () => tuner().undo());
  onClick("#equal", () => tuner().share("equal", tuner().shown.weights.map(() => 1)));
  onClick("#optimum", () => tuner().startFromOptimum());
  onClick("#apply", () => tuner().applyAnyway());
  onClick("#cancel", () => tuner().cancel());
  document.addEventListener("keydown", (event) => {
    if (document.querySelector("dialog[open], .stale")) return;
    const isHeld = tuner().starved.length > 0;
    if (isHeld && event.key === "Escape") tuner().cancel();
    else if (isHeld && event.key === "Enter" && !(event.target instanceof HTMLButtonElement)) tuner().applyAnyway();
    else if ((event.ctrlKey || event.metaKey) && event.key === "z") tuner().undo();
  });
}

/** @param {Tuner} tuner @param {Status} status */
export function showControls(tuner, status) {
  const settings = tuner.shown;
  for (const name of CHOICES) {
    for (const option of options(name)) option.checked = option.value === settings[name];
  }
  const { tx_power_w } = settings;
  const text = `${watts(tx_power_w)} · ${fixed(10 * Math.log10(tx_power_w) + 30, 1, "dBm")}`;
  setSlider(power, 10 * Math.log10(tx_power_w / status.radio.power_limit_w), text);
  write(part("#power-text"), text);
  write(part("#power-limit"), `(limit ${watts(status.radio.power_limit_w)})`);
  part("#transmit").setAttribute("aria-checked", String(settings.transmit));
  write(part("#transmit b"), settings.transmit ? "on" : "off");
  part("#undo").toggleAttribute("disabled", !tuner.canUndo);
  for (const button of ["#equal", "#optimum"]) part(button).toggleAttribute("disabled", settings.weights.length === 0);
  showWarning(tuner, status);
}

/** @param {Tuner} tuner @param {Status} status */
function showWarning({ starved }, status) {
  const named = starved.slice(0, NAMED_TAGS).map(({ id, harvest_uw }) => {
    const need_uw = status.tags.find((tag) => tag.id === id)?.need_uw;
    return `${id} (predicted ${fixed(harvest_uw, 1)} µW, needs ${fixed(need_uw, 1)} µW)`;
  });
  const more = starved.length > NAMED_TAGS ? ` and ${starved.length - NAMED_TAGS} more` : "";
  write(part("#warning-text"), `This would starve ${named.join(", ")}${more}.`);
  part("#warning").hidden = starved.length === 0;
}

/** @param {string} name */
function options(name) {
  return [...document.getElementsByName(name)].filter((option) => option instanceof HTMLInputElement);
}
