// Arithmetic on weights, which always sum to one.

/** @param {number[]} values */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/**
 * Keeps the `held` weights, and shares what they leave among the rest in the proportions of
 * `wanted`, or equally if those are all zero.
 * @param {number[]} weights @param {(place: number) => boolean} held @param {number[]} wanted
 */
export function shareOut(weights, held, wanted) {
  const spare = Math.max(0, 1 - sum(weights.filter((_, place) => held(place))));
  const free = wanted.filter((_, place) => !held(place));
  const part = (/** @type {number} */ value) => (sum(free) > 0 ? value / sum(free) : 1 / free.length);
  return weights.map((weight, place) => (held(place) ? weight : spare * part(wanted[place])));
}

/**
 * Moves one weight as near to `value` as the locks allow. The unlocked others make up for it.
 * @param {number[]} weights @param {Set<number>} locked @param {number} moved @param {number} value
 */
export function move(weights, locked, moved, value) {
  const held = (/** @type {number} */ place) => place === moved || locked.has(place);
  if (weights.every((_, place) => held(place))) return weights;
  const room = Math.max(0, 1 - sum(weights.filter((_, place) => place !== moved && locked.has(place))));
  return shareOut(weights.with(moved, Math.min(value, room)), held, weights);
}
