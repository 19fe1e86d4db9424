// Takes the operator's changes to the reader: predicted first, held back if they would starve a
// tag, and remembered for undo. One request is under way at a time, and a drag skips to its end.

import { call } from "./api.js";
import { notify } from "./dom.js";
import { move, shareOut } from "./weights.js";

/** @import { Beam, Change, Settings, Status, TagPrediction } from "./types.js" */
/** @typedef {{ change: Change, control: string, unchecked?: boolean }} Draft */

/** Moves of one control with less than this between them are undone together. */
const GESTURE_MS = 800;
const UNDO_DEPTH = 100;

/** @param {Change} change */
async function predict(change) {
  /** @type {{ tags: TagPrediction[] }} */
  const { tags } = await call("POST", "predict", change);
  return new Map(tags.map((tag) => [tag.id, tag]));
}

export class Tuner {
  /** The places of the locked weights. @type {Set<number>} */
  locked = new Set();
  /** By id, for the settings that are shown. @type {Map<string, TagPrediction>} */
  predicted = new Map();
  /** The tags for whose sake the draft is held back. @type {TagPrediction[]} */
  starved = [];
  /** The prediction for what is on the air. @type {Map<string, TagPrediction>} */
  #baseline = new Map();
  /** What was asked for, and is not yet on the air. @type {Draft | null} */
  #draft = null;
  /** @type {Settings[]} */
  #undos = [];
  #gesture = { control: "", at: 0 };
  #busy = false;
  #status;
  #beam;
  #onChange;

  /** @param {Status} status @param {() => void} onChange */
  constructor(status, onChange) {
    this.#status = status;
    this.#beam = status.beam;
    this.#onChange = onChange;
  }

  /** @param {Status} status */
  update(status) {
    this.#status = status;
    // The stream can be a moment behind the answer to a change.
    if ((status.beam.on_air_s ?? Infinity) >= (this.#beam.on_air_s ?? 0)) this.#beam = status.beam;
  }

  /** What the controls are to show: the draft over what is on the air. @returns {Settings} */
  get shown() {
    const settings = { ...this.#beam, ...this.#draft?.change };
    const isPlanned = !["manual", "omni"].includes(settings.mode) && this.predicted.size > 0;
    return { ...settings, weights: isPlanned ? this.#weightsOf(this.predicted) : this.#padded(settings.weights) };
  }

  get canUndo() {
    return this.#undos.length > 0;
  }

  /** @param {string} control @param {Change} change */
  propose(control, change) {
    this.#submit({ control, change: { ...this.#draft?.change, ...change } });
  }

  /** @param {number} place @param {number} weight */
  moveWeight(place, weight) {
    const weights = move(this.shown.weights, this.locked, place, weight);
    this.propose(`weight ${place}`, { mode: "manual", weights });
  }

  /** Shares the unlocked weight in these proportions. @param {string} control @param {number[]} wanted */
  share(control, wanted) {
    const weights = shareOut(this.shown.weights, (place) => this.locked.has(place), wanted);
    this.propose(control, { mode: "manual", weights });
  }

  async startFromOptimum() {
    const best = await predict({ mode: "max-min-rate", transmit: true });
    if (best.size === 0) throw new Error("There is no optimum until a tag has been heard.");
    this.share("optimum", this.#weightsOf(best));
  }

  /** @param {number} place */
  toggleLock(place) {
    if (!this.locked.delete(place)) this.locked.add(place);
    this.#onChange();
  }

  /** Goes past any draft and prediction, so that switching off never waits. @param {boolean} transmit */
  async setTransmit(transmit) {
    this.#beam = await call("PATCH", "beam", { transmit });
    this.#onChange();
  }

  /** Never switches the transmitter. */
  undo() {
    const earlier = this.#undos.pop();
    if (!earlier) return;
    const { mode, estimator, detector, tx_power_w } = earlier;
    const weights = earlier.weights.length > 0 ? this.#padded(earlier.weights) : undefined;
    const change = { mode, estimator, detector, tx_power_w, ...(weights && { weights }) };
    this.#submit({ control: "undo", change, unchecked: true });
  }

  applyAnyway() {
    if (this.#draft) this.#submit({ ...this.#draft, unchecked: true });
  }

  cancel() {
    [this.#draft, this.starved, this.predicted] = [null, [], this.#baseline];
    this.#onChange();
  }

  /** Predicts anew for what is on the air, as the learned path losses move. */
  async refresh() {
    const beam = JSON.stringify(this.#beam);
    const baseline = await predict({});
    if (this.#draft || beam !== JSON.stringify(this.#beam)) return;
    this.predicted = this.#baseline = baseline;
  }

  /** @param {Map<string, TagPrediction>} predicted */
  #weightsOf(predicted) {
    return this.#padded(this.#status.tags.map((tag) => predicted.get(tag.id)?.weight ?? 0));
  }

  /** One weight for each tag that can have one, since the list may have grown. @param {number[]} weights */
  #padded(weights) {
    return this.#beam.weights.map((_, place) => weights[place] ?? 0);
  }

  /** @param {Draft} draft */
  async #submit(draft) {
    this.#draft = draft;
    this.#onChange();
    if (this.#busy) return;
    this.#busy = true;
    for (let tried = null; this.#draft && this.#draft !== tried; this.#onChange()) {
      tried = this.#draft;
      await this.#try(tried).catch((error) => {
        this.cancel();
        notify(error);
      });
    }
    this.#busy = false;
  }

  /** @param {Draft} draft */
  async #try(draft) {
    const { weights } = draft.change;
    const change = { ...draft.change, ...(weights && { weights: this.#padded(weights) }) };
    const predicted = await predict(change);
    if (!this.#draft) return;
    const starves = (/** @type {TagPrediction} */ tag) => !tag.fed && this.#baseline.get(tag.id)?.fed;
    this.predicted = predicted;
    this.starved = draft.unchecked ? [] : [...predicted.values()].filter(starves);
    if (this.starved.length > 0) return;
    const before = this.#beam;
    /** @type {Beam} */
    const applied = await call("PATCH", "beam", change);
    if (applied.on_air_s !== before.on_air_s) this.#remember(before, draft.control);
    [this.#beam, this.#baseline] = [applied, predicted];
    if (this.#draft === draft) this.#draft = null;
  }

  /** @param {Settings} before @param {string} control */
  #remember(before, control) {
    const continues = control === this.#gesture.control && performance.now() - this.#gesture.at < GESTURE_MS;
    this.#gesture = { control, at: performance.now() };
    if (control !== "undo" && !continues) this.#undos = [...this.#undos, before].slice(-UNDO_DEPTH);
  }
}
