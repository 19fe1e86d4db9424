import assert from "node:assert/strict";
import { test } from "node:test";
import { move } from "../../reader/src/console/page/weights.js";

test("the unlocked others keep their proportions", () => {
  assert.deepEqual(move([0.5, 0.375, 0.125], new Set(), 0, 0), [0, 0.75, 0.25]);
  assert.deepEqual(move([1, 0, 0], new Set(), 0, 0.5), [0.5, 0.25, 0.25]);
});

test("any moves leave a sum of one, and locked weights as they were", () => {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  for (const count of [1, 2, 3, 16]) {
    let weights = Array(count).fill(1 / count);
    for (let step = 0; step < 1000; step++) {
      const place = Math.floor(random() * count);
      const locked = new Set([...weights.keys()].filter((other) => other !== place && random() < 0.4));
      const moved = move(weights, locked, place, Math.round(random() * 4) / 4);
      assert.ok(Math.abs(moved.reduce((sum, weight) => sum + weight) - 1) < 1e-9 && moved.every((weight) => weight >= 0));
      locked.forEach((other) => assert.equal(moved[other], weights[other]));
      weights = moved;
    }
  }
});
