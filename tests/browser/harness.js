// Starts a reader on loopback, and a headless Chromium that shows its console.

import { execSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import puppeteer from "puppeteer-core";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const LAPTOP = { width: 1440, height: 840 };
export const TABLET = { width: 820, height: 1180, hasTouch: true };
/** Far beyond any wait on an idle machine, so that a busy one fails nothing. */
const PATIENCE_MS = 90_000;

export function launch() {
  return puppeteer.launch({
    executablePath: process.env.CHROMIUM ?? execSync("command -v chromium").toString().trim(),
    // The sandbox cannot start as root. No name resolves, so nothing but loopback can be reached.
    args: ["--no-sandbox", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    pipe: true,
    timeout: PATIENCE_MS,
  });
}

/** `--set` arguments for `count` tags between 2.5 and 4 m. */
export function crowd(count) {
  const tags = Array.from({ length: count }, (_, place) => `{id="bay-${place + 1}",distance_m=${2.5 + 0.1 * place}}`);
  return [`tags=[${tags}]`, "radio.tx_antennas=8", "radio.rx_antennas=8", "link.block_symbols=800", "radio.sample_rate_hz=5e5", "link.samples_per_symbol=4", "link.pilot_power_w=0.1"];
}

export async function startReader(changes, { token = "", listen = "127.0.0.1:0", config = [] } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "scatterbeam-"));
  const program = process.env.SCATTERBEAM ?? join(ROOT, "target/debug/scatterbeam");
  const child = spawn(program, ["run", ...config, "--listen", listen, ...changes.flatMap((change) => ["--set", change])], {
    cwd: folder,
    env: { ...process.env, SCATTERBEAM_TOKEN: token },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "close");
  const log = [];
  const url = await new Promise((resolve, reject) => {
    createInterface(child.stderr).on("line", (line) => log.push(line) && /http:\S+/.test(line) && resolve(line.match(/http:\S+/)[0]));
    exited.then(() => reject(new Error(log.join("\n"))));
  });
  return {
    url,
    folder,
    get: async (route) => (await fetch(`${url}api/v1/${route}`, { headers: { authorization: `Bearer ${token}` } })).json(),
    async stop() {
      child.kill();
      await exited;
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** The page, and a list that collects its errors and any request that leaves the reader. */
export async function openPage(browser, url, viewport = LAPTOP) {
  const page = await browser.newPage();
  const errors = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("console", (message) => ["error", "warn"].includes(message.type()) && errors.push(message.text()));
  page.on("pageerror", (error) => errors.push(String(error)));
  page.on("request", (request) => request.url().includes(url) || errors.push(request.url()));
  await page.setViewport(viewport);
  await page.goto(url);
  return { page, errors };
}

/** Polls until `probe` gives something truthy, and returns that. */
export async function until(probe) {
  for (const began = Date.now(); Date.now() - began < PATIENCE_MS; await sleep(50)) {
    const value = await probe();
    if (value) return value;
  }
  throw new Error(`never came true: ${probe}`);
}

/** A selector inside the row of the tag at `place`. */
export const cell = (place, selector) => `#tags tr:nth-child(${place + 1}) ${selector}`;

export const textOf = (page, selector) => page.$eval(selector, (element) => element.textContent);

/** Drags a slider with the mouse, from where it is to `share` of its length. */
export async function drag(page, selector, share) {
  const { x, y, width, height } = await (await page.$(selector)).boundingBox();
  const from = await page.$eval(selector, ({ value, min, max }) => (value - min) / (max - min));
  await page.mouse.move(x + 9 + from * (width - 18), y + height / 2);
  await page.mouse.down();
  await page.mouse.move(x + 9 + share * (width - 18), y + height / 2, { steps: 5 });
  await page.mouse.up();
}
