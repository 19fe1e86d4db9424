// Photographs the console at laptop and tablet width, with 2 and with 16 tags:
//     node tests/browser/screenshots.js FOLDER

import { join } from "node:path";
import { LAPTOP, TABLET, cell, crowd, drag, launch, openPage, startReader, until } from "./harness.js";

const browser = await launch();
for (const [count, changes] of [[2, ["sim.profile=realistic"]], [16, crowd(16)]]) {
  const reader = await startReader(changes);
  const reach = (seconds) => until(async () => (await reader.get("status")).time_s > seconds);
  try {
    const { page, errors } = await openPage(browser, reader.url);
    await reach(9);
    await page.click("#equal");
    await reach(19);
    await drag(page, cell(1, "input"), count === 2 ? 0.85 : 0.3);
    await reach(30);
    for (const [name, viewport] of Object.entries({ laptop: LAPTOP, tablet: TABLET })) {
      await page.mouse.move(0, 0);
      await page.setViewport(viewport);
      await reach((await reader.get("status")).time_s + 3);
      await page.screenshot({ path: join(process.argv[2], `${name}-${count}.png`), fullPage: true });
    }
    errors.forEach((error) => console.error(error));
    await page.close();
  } finally {
    await reader.stop();
  }
}
await browser.close();
