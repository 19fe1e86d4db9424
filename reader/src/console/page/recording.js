// The two buttons that save something: a recording, and the config.

import { call, downloadConfig } from "./api.js";
import { fixed, notify, part, write } from "./dom.js";

/** @import { RecordingSummary, Status } from "./types.js" */

const button = part("#record");

/** @param {() => Status} status */
export function connectRecording(status) {
  button.addEventListener("click", () => (status().recording ? stop(status()) : start()).then(notify, notify));
  part("#download").addEventListener("click", () => downloadConfig().catch(notify));
}

/** @param {Status} status */
export function showRecording({ recording, time_s }) {
  button.classList.toggle("active", recording !== null);
  const progress = recording?.failed ? "disk failed" : fixed(Math.max(0, time_s - (recording?.since_s ?? 0)), 0, "s");
  write(button, recording ? `Stop recording · ${progress}` : "Record");
}

async function start() {
  /** @type {{ path: string }} */
  const { path } = await call("POST", "recording", {});
  return `Recording to ${path}`;
}

/** @param {Status} status */
async function stop({ radio }) {
  /** @type {RecordingSummary} */
  const { path, samples, dropped_samples, failure } = await call("DELETE", "recording");
  const gaps = dropped_samples > 0 ? `; the disk was too slow for ${dropped_samples} samples` : "";
  return failure ?? `Saved ${fixed(samples / radio.sample_rate_hz, 1, "s")} as ${path}${gaps}`;
}
