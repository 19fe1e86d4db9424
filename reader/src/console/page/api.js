// Talks to the reader.

import { find, part } from "./dom.js";

/** @import { Scope, Status } from "./types.js" */

/** Events come ten times a second, so a stream that is quiet for this long is dead. */
const SILENCE_MS = 3000;
const RETRY_MS = 1000;
const REQUEST_LIMIT_MS = 15000;

/** @param {string} method @param {string} route @param {object} [body] @param {AbortSignal} [signal] */
async function request(method, route, body, signal = AbortSignal.timeout(REQUEST_LIMIT_MS)) {
  const token = sessionStorage.getItem("token");
  const headers = new Headers(token ? { authorization: `Bearer ${token}` } : {});
  if (body) headers.set("content-type", "application/json");
  const response = await fetch(`api/v1/${route}`, { method, headers, signal, body: body && JSON.stringify(body) });
  if (!response.ok) throw new Error((await response.json()).error, { cause: response.status });
  return response;
}

/**
 * The answer to a request. A refusal is thrown, with the reader's reason.
 * @template T
 * @param {string} method @param {string} route @param {object} [body]
 * @returns {Promise<T>}
 */
export async function call(method, route, body) {
  return (await request(method, route, body)).json();
}

export async function downloadConfig() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request("GET", "config")).blob());
  link.download = "scatterbeam.toml";
  link.click();
  URL.revokeObjectURL(link.href);
}

/**
 * Follows the reader for ever, across lost connections.
 * @param {(event: Status | Scope) => void} onEvent @param {() => void} onLost
 */
export async function follow(onEvent, onLost) {
  for (;;) {
    const error = await listen(onEvent).catch((cause) => cause);
    if (error?.cause === 401) {
      await askForToken();
    } else {
      onLost();
      await new Promise((resume) => setTimeout(resume, RETRY_MS));
    }
  }
}

/**
 * Reads the stream with `fetch`, because an `EventSource` cannot send the token.
 * @param {(event: Status | Scope) => void} onEvent
 */
async function listen(onEvent) {
  const watchdog = new AbortController();
  let timer = setTimeout(() => watchdog.abort(), SILENCE_MS);
  const response = await request("GET", "events?kinds=status,scope", undefined, watchdog.signal);
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
    clearTimeout(timer);
    timer = setTimeout(() => watchdog.abort(), SILENCE_MS);
    const lines = (unfinished + chunk.value).split("\n");
    unfinished = lines.pop() ?? "";
    for (const line of lines.filter((line) => line.startsWith("data:"))) {
      // In a task of its own, so that a fault in the page is not taken for a lost connection.
      queueMicrotask(() => onEvent(JSON.parse(line.slice("data:".length))));
    }
  }
}

async function askForToken() {
  const [dialog, field] = [find("#sign-in", HTMLDialogElement), find("#token", HTMLInputElement)];
  part("#token-wrong").hidden = !sessionStorage.getItem("token");
  field.value = "";
  dialog.showModal();
  await new Promise((resume) => dialog.addEventListener("close", resume, { once: true }));
  sessionStorage.setItem("token", field.validity.valid ? field.value : "");
}
