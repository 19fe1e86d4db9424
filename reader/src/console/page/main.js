// Joins the page's parts to the reader's event stream.

import { follow } from "./api.js";
import { connectControls, showControls } from "./controls.js";
import { part } from "./dom.js";
import { showRadio } from "./health.js";
import { History } from "./history.js";
import { connectRecording, showRecording } from "./recording.js";
import { ScopeView } from "./scope.js";
import { showTags, singledOut } from "./tags.js";
import { Tuner } from "./tuner.js";

/** @import { Scope, Status } from "./types.js" */

const PREDICT_MS = 1000;

/**
 * What belongs to one connection. The next may be to another run, so it starts afresh.
 * @typedef {{ status: Status, tuner: Tuner, history: History, scope: ScopeView }} Run
 * @type {Run}
 */
let run;
let isConnected = false;
let isFrameDue = false;

const tuner = () => run.tuner;
const status = () => run.status;

/** @param {Status | Scope} event */
function take(event) {
  if (event.kind === "status") {
    if (!isConnected) begin(event);
    run.status = event;
    run.tuner.update(event);
    run.history.add(event);
    redraw();
  } else if (isConnected) {
    run.scope.add(event);
  }
}

/** @param {Status} first */
function begin(first) {
  run = { status: first, tuner: new Tuner(first, redraw), history: new History(), scope: new ScopeView() };
  setConnected(true);
  keepPredicting(run);
}

/** @param {Run} own */
async function keepPredicting(own) {
  while (isConnected && run === own) {
    // A prediction fails only with the connection, and the banner tells of that.
    if (!document.hidden) await own.tuner.refresh().catch(() => {});
    await new Promise((resume) => setTimeout(resume, PREDICT_MS));
  }
}

/** @param {boolean} connected */
function setConnected(connected) {
  isConnected = connected;
  document.body.classList.toggle("stale", !connected);
  for (const controls of document.querySelectorAll(".live")) controls.toggleAttribute("disabled", !connected);
  if (connected) part("#lost").hidden = true;
}

function redraw() {
  if (isFrameDue) return;
  isFrameDue = true;
  requestAnimationFrame(() => {
    isFrameDue = false;
    showRadio(run.status);
    showRecording(run.status);
    showControls(run.tuner, run.status);
    showTags(tuner, run.status);
    run.history.draw(singledOut());
    run.scope.draw(run.status);
  });
}

setConnected(false);
connectControls(tuner, status);
connectRecording(status);
follow(take, () => {
  setConnected(false);
  part("#lost").hidden = false;
});
