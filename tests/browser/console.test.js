import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { promisify } from "node:util";
import { LAPTOP, ROOT, TABLET, cell, crowd, drag, launch, openPage, startReader, textOf, until } from "./harness.js";

/** Light on the machine, and without fading, so that only the beam changes a harvest. */
const LIGHT = ["radio.sample_rate_hz=2e5", "link.samples_per_symbol=2", "sim.coherence_blocks=1e9"];
const tags = (...ids) => `tags=[${ids.map((id) => `{id='${id}',distance_m=3}`)}]`;

let browser;
before(async () => (browser = await launch()));
after(() => browser.close());

/** A test with a reader and its page. Unless it clears them, any error in the page fails it. */
function consoleTest(name, changes, body, options) {
  test(name, async () => {
    const reader = await startReader(changes, options);
    try {
      const { page, errors } = await openPage(browser, reader.url);
      if (!options?.token) await page.waitForSelector("#tags .harvest .expected:not(:empty)");
      await body({ reader, page, errors });
      assert.deepEqual(errors, []);
      await page.close();
    } finally {
      await reader.stop();
    }
  });
}

const beamBecomes = (reader, holds) => until(async () => holds(await reader.get("beam")));

consoleTest("a slider raises its tag's harvest, on the page and in the simulator", [...LIGHT, tags("a", "b"), "beam.mode=manual", "beam.weights=[1,0]"], async ({ reader, page }) => {
  const harvests = async () => {
    const since_s = (await reader.get("beam")).on_air_s;
    await until(async () => (await reader.get("status")).time_s > since_s + 1);
    const first = await reader.get("status");
    const last = await until(async () => reader.get("status").then((status) => status.time_s > first.time_s + 1 && status));
    const energy = (status) => status.tags[1].truth.harvest_uw * status.signal_seconds;
    await page.evaluate(() => new Promise(requestAnimationFrame));
    return {
      truth: (energy(last) - energy(first)) / (last.signal_seconds - first.signal_seconds),
      shown: Number(await textOf(page, cell(1, ".harvest .measured"))),
      predicted: Number(await textOf(page, cell(1, ".harvest .expected"))),
    };
  };
  const earlier = await harvests();
  await drag(page, cell(1, "input"), 0.9);
  await beamBecomes(reader, (beam) => beam.weights[1] > 0.85);
  const later = await harvests();
  console.log({ earlier, later });
  for (const key of ["truth", "shown", "predicted"]) assert.ok(later[key] > 1.25 * earlier[key], key);
  assert.ok(await (await page.$("#simulated")).isVisible());
});

consoleTest("the keyboard moves, locks and undoes weights, which sum to one", [...LIGHT, tags("a", "b", "c")], async ({ reader, page }) => {
  const press = async (selector, key) => page.focus(selector).then(() => page.keyboard.press(key));
  await press("#equal", "Enter");
  await beamBecomes(reader, (beam) => beam.mode === "manual");
  await page.waitForSelector("#undo:enabled");
  await press(cell(2, ".lock"), "Space");
  await press(cell(0, "input"), "End");
  await beamBecomes(reader, (beam) => beam.weights[1] === 0);
  await until(async () => (await textOf(page, cell(1, ".share"))) === "0.0%");
  assert.deepEqual(await page.$$eval(".share", (shares) => shares.map((share) => share.textContent)), ["66.7%", "0.0%", "33.3%"]);

  await page.waitForNetworkIdle({ concurrency: 1, idleTime: 200 });
  await press("#undo", "Enter");
  await beamBecomes(reader, (beam) => beam.weights.every((weight) => Math.abs(weight - 1 / 3) < 1e-9));
  await press("#undo", "Enter");
  await beamBecomes(reader, (beam) => beam.mode === "adaptive");

  await press("[name=detector]:checked", "ArrowLeft");
  await beamBecomes(reader, (beam) => beam.detector === "zf");
  await press("#power", "ArrowLeft");
  await beamBecomes(reader, (beam) => Math.abs(beam.tx_power_w - 2 * 10 ** -0.05) < 1e-9);
  await press("#transmit", "Space");
  await beamBecomes(reader, (beam) => !beam.transmit);
  await until(async () => (await textOf(page, cell(0, ".state"))) === "silent");
});

consoleTest("a change that would starve a tag waits for a yes", [...LIGHT, "tags.1.consumption_w=28e-6", "beam.mode=manual", "beam.weights=[0,1]"], async ({ reader, page }) => {
  const starve = async () => {
    await page.waitForSelector("#tags tr:nth-child(2):not(.starving) .harvest .expected:not(:empty)");
    await page.focus(cell(0, "input"));
    await page.keyboard.press("End");
    await page.waitForSelector("#warning:not([hidden])");
    assert.match(await textOf(page, "#warning-text"), /starve far/);
    assert.deepEqual((await reader.get("beam")).weights, [0, 1]);
  };
  await starve();
  await page.keyboard.press("Escape");
  await until(async () => (await textOf(page, cell(1, ".share"))) === "100.0%");
  await starve();
  await page.click("#apply");
  await beamBecomes(reader, (beam) => beam.weights[1] === 0);
  await page.click("#optimum");
  await beamBecomes(reader, (beam) => beam.mode === "manual" && beam.weights[1] > 0.5);
});

const MARKUP = "<img src=x>";
consoleTest("names stay text; a recording and the config are saved", [...LIGHT, tags(MARKUP, "b")], async ({ reader, page }) => {
  assert.equal(await textOf(page, cell(0, ".id")), MARKUP);
  assert.equal(await page.$("main img"), null);

  await page.click("#record");
  await page.waitForSelector("#record.active");
  await page.click("#record");
  await until(async () => (await textOf(page, "#notice")).startsWith("Saved"));
  assert.equal(readdirSync(join(reader.folder, "recordings")).filter((name) => name.endsWith(".sigmf-meta")).length, 1);

  await page.click("[name=mode][value=omni]");
  await beamBecomes(reader, (beam) => beam.mode === "omni");
  const session = await browser.target().createCDPSession();
  await session.send("Browser.setDownloadBehavior", { behavior: "allow", downloadPath: reader.folder });
  await page.click("#download");
  const file = join(reader.folder, "scatterbeam.toml");
  await until(() => existsSync(file) && readFileSync(file, "utf8").includes('mode = "omni"'));
});

const token = "sixteen-letters!";
consoleTest("the page asks for the token, and says when the reader has gone", LIGHT, async ({ reader, page, errors }) => {
  await page.waitForSelector("dialog[open]");
  await page.type("#token", "wrong\n");
  await page.waitForSelector("dialog[open] #token-wrong:not([hidden])");
  await page.type("#token", `${token}\n`);
  await page.waitForSelector("#tags tr");
  assert.ok(await (await page.$("#lost")).isHidden());
  await reader.stop();
  await page.waitForSelector("#lost:not([hidden])");
  assert.ok(await page.$("#transmit:disabled"));

  const next = await startReader([...LIGHT, tags("only")], { token, listen: new URL(reader.url).host });
  await until(async () => (await textOf(page, cell(0, ".id"))) === "only").finally(next.stop);
  errors.splice(0, Infinity, ...errors.filter((error) => !error.startsWith("Failed to load resource")));
}, { token });

consoleTest("sixteen tags fit a laptop and a tablet", crowd(16), async ({ page }) => {
  for (const viewport of [LAPTOP, { width: 1280, height: 720 }, TABLET]) {
    await page.setViewport(viewport);
    await page.waitForSelector(cell(15, "input"));
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), viewport.width);
    assert.ok((await (await page.$(cell(15, "input"))).boundingBox()).width > 90);
    assert.equal((await page.$$("#constellations canvas")).length, 16);
  }
});

consoleTest("Gen2 tags appear as they are found, and take weights", ["radio.sample_rate_hz=5e5"], async ({ reader, page }) => {
  await page.waitForSelector(cell(1, ".harvest .expected:not(:empty)"));
  assert.match(await textOf(page, "#gen2-mode"), /^select mode/);
  // The plan may have put the slider at either end, and the move may be held for a yes. Tags are
  // still being found meanwhile, so a move that does not take is made again.
  let tries = 0;
  await until(async () => {
    if (tries++ % 40 === 0) {
      await page.focus(cell(1, "input"));
      for (const key of ["ArrowLeft", "ArrowRight"]) await page.keyboard.press(key);
    }
    await page.keyboard.press("Enter");
    return (await reader.get("beam")).mode === "manual";
  });
}, { config: ["gen2"] });

test("the sweep example shows harvest following weight", async () => {
  const reader = await startReader([...LIGHT, tags("a", "b")]);
  const sweep = promisify(execFile)("python3", [join(ROOT, "examples/sweep.py"), reader.url]);
  const rows = (await sweep.finally(reader.stop)).stdout.trim().split("\n").map((line) => line.match(/[\d.]+/g).map(Number));
  const [first, last] = [rows[0], rows.at(-1)];
  assert.deepEqual([first[0], last[0]], [0, 1]);
  assert.ok(last[1] > first[1] && last[2] < first[2], String(rows));
});
