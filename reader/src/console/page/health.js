// The radio: what it is, how it is doing, and the Gen2 link's counters.

import { fixed, keepChildren, part, write } from "./dom.js";

/** @import { Status } from "./types.js" */
/** @typedef {[name: string, value: string, isPoor?: boolean]} Row */

/** Beyond these a figure is flagged. */
const LEAST_HEADROOM_DB = 1;
const MOST_LOAD = 0.8;
const ACRONYMS = /\b(ack|crc|epc)(?=s?\b)/g;

/** @param {Status} status */
export function showRadio(status) {
  const { radio, mqtt } = status;
  const facts = [
    radio.name,
    `${radio.tx_antennas} TX × ${radio.rx_antennas} RX`,
    `${radio.frequency_hz / 1e6} MHz`,
    `${Number((radio.sample_rate_hz / 1e6).toPrecision(4))} MS/s`,
    `${status.protocol} link`,
  ];
  write(part("#radio-facts"), facts.join(" · "));
  document.body.classList.toggle("simulated", status.simulated);
  part("#simulated").hidden = !status.simulated;
  part("#uncalibrated").hidden = status.calibrated;

  /** @type {Row[]} */
  const rows = [
    ["ADC headroom", fixed(radio.headroom_db, 1, "dB"), (radio.headroom_db ?? Infinity) < LEAST_HEADROOM_DB],
    ["Cancellation depth", fixed(radio.cancellation_db, 1, "dB")],
    ["Processing load", `${fixed(100 * radio.load, 0)}%`, radio.load > MOST_LOAD],
    ["Transmit lead", fixed(1e3 * radio.lead_s, 1, "ms")],
    ["Overflows", String(status.overflows)],
    ["Underflows · late", `${status.underflows} · ${status.late}`],
    ["Lost blocks · events", `${status.discarded_blocks} · ${status.dropped_events}`],
    ["Radio restarts", String(status.restarts), status.restarts > 0],
  ];
  if (mqtt) rows.push(["MQTT broker", mqtt.connected ? "connected" : "away", !mqtt.connected]);
  showRows("#health", rows);
  part("#gen2-card").hidden = !status.gen2;
  const { mode, reason, ...counters } = status.gen2 ?? {};
  write(part("#gen2-mode"), `${mode} mode: ${reason}`);
  showRows("#gen2", flatten(counters, ""));
}

/** Every value in an object of any shape, named by its keys. @param {object} fields @param {string} prefix @returns {Row[]} */
function flatten(fields, prefix) {
  return Object.entries(fields).flatMap(([key, value]) => {
    const name = prefix + key.replaceAll("_", " ").replace(/ us$/, ", µs").replace(ACRONYMS, (word) => word.toUpperCase());
    if (value && typeof value === "object" && !Array.isArray(value)) return flatten(value, `${name} `);
    const isFraction = typeof value === "number" && !Number.isInteger(value);
    return [[name, isFraction ? fixed(value, 2) : String(value ?? "–")]];
  });
}

/** @param {string} selector @param {Row[]} rows */
function showRows(selector, rows) {
  const newRow = () => {
    const row = document.createElement("div");
    row.append(document.createElement("dt"), document.createElement("dd"));
    return row;
  };
  keepChildren(part(selector), rows.length, newRow).forEach((row, index) => {
    const [name, value, isPoor = false] = rows[index];
    write(part("dt", row), name);
    write(part("dd", row), value);
    part("dd", row).classList.toggle("poor", isPoor);
  });
}
