// Tells a queue that the process is ending, where the runtime says so. Signals are left to the application.

/** @typedef {{close: () => Promise<void>, abandon: () => void}} Watcher */

/** @type {Set<Watcher>} */
const watchers = new Set();
let isListening = false;

/** Until `unwatch`, it is closed when the event loop runs dry, and abandoned at `process.exit`, after which nothing can be sent. @param {Watcher} watcher */
export function watch(watcher) {
  watchers.add(watcher);
  if (isListening) return;
  isListening = true;
  const { process } = /** @type {{process?: {on?: (event: string, listener: () => void) => unknown}}} */ (globalThis);
  process?.on?.("beforeExit", () => watchers.forEach((it) => it.close()));
  process?.on?.("exit", () => watchers.forEach((it) => it.abandon()));
}

/** @param {Watcher} watcher */
export function unwatch(watcher) {
  watchers.delete(watcher);
}

/** A timer that does not keep the process alive. @param {() => void} work @param {number} ms */
export function weakTimer(work, ms) {
  const timer = setTimeout(work, ms);
  const { Deno } = /** @type {{Deno?: {unrefTimer: (timer: number) => void}}} */ (globalThis);
  if (typeof timer === "number") Deno?.unrefTimer(timer);
  else /** @type {{unref?: () => void}} */ (timer).unref?.();
  return timer;
}
