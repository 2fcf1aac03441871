// Calls to Keyward, and when to repeat them.

import { Breaker } from "./breaker.js";
import { Places } from "./places.js";

/** @typedef {Record<string, string | number | boolean | null | undefined>} Query */
/** @typedef {{name: string, message?: string, cause?: {code?: string, message?: string}}} FetchError */
/** @typedef {(line: string, body: unknown, key?: string) => Response} StandIn */
/**
 * `standIn` answers the call in place of the one that is installed, and `null` means Keyward itself. `onLeaving` is called just before it is sent,
 * and so is `text`, which gives the body as JSON. `key` is a customer's key to call with, in place of the client's own.
 * @typedef {{query?: Query, body?: unknown, text?: () => string, key?: string, idempotencyKey?: string, timeoutMs?: number, standIn?: ?StandIn, onLeaving?: () => void}} Call
 */

export const ATTEMPTS = 4;
const LONGEST_WAIT_MS = 10_000;
const CALL_TIMEOUT_MS = 30_000;
// More than Lambda can answer with.
const LARGEST_REPLY = 8 * 2 ** 20;
// Deno's fetch sends a string again by itself when a connection drops, and a Blob only once. Node sends either once, and a string for less.
const RESENDS_STRINGS = "Deno" in globalThis || "Bun" in globalThis || !("process" in globalThis);
const NO_CONNECTION = ["ECONNREFUSED", "ENOTFOUND", "EAI_AGAIN", "UND_ERR_CONNECT_TIMEOUT"];
const DECODER = new TextDecoder();
export const [VERIFY, SETTLE, REFUND] = ["POST /api/keys/verify", "POST /api/keys/settle", "POST /api/keys/refund"];
export const [VERIFY_BATCH, TOKENS] = ["POST /api/keys/verify-batch", "POST /v1/auth/tokens"];

/** The last of these answers in Keyward's place. Only `keyward/testing` adds to them. @type {StandIn[]} */
export const standIns = [];

export class KeywardError extends Error {
  /** @param {string} message @param {{status?: number, code?: string, details?: unknown, waitMs?: number}} [about] */
  constructor(message, { status = 0, code, details, waitMs } = {}) {
    super(message);
    this.name = "KeywardError";
    this.status = status;
    this.code = code;
    this.details = details;
    this.waitMs = waitMs;
  }
}

/** A call that certainly never left this process. */
export class Unsent extends KeywardError {}

/** Whether the same call might succeed later. @param {KeywardError} error */
export const mayPass = ({ status, code }) => status < 400 || status >= 500 || status === 429 || code === "IDEMPOTENCY_IN_PROGRESS";

/** Whether it is a string of visible ASCII characters, as every key and every origin is. @param {unknown} text @returns {text is string} */
export const fitsAHeader = (text) => typeof text === "string" && /^[!-~]+$/.test(text);

/** @param {string} name */
const setting = (name) => /** @type {{process?: {env?: Record<string, string | undefined>}}} */ (globalThis).process?.env?.[name] ?? "";

export class Connection {
  url;
  #key;
  #checks;
  #settlements;
  #others;
  #breaker = new Breaker();

  /** @param {string | undefined} url @param {string | undefined} key @param {number} maxConnections */
  constructor(url, key, maxConnections) {
    if (!Number.isInteger(maxConnections) || maxConnections < 1) throw new RangeError("maxConnections must be a whole number, at least 1");
    // Checks have places of their own, as do settlements and refunds, so that slow calls of other kinds cannot hold them up.
    this.#checks = new Places(maxConnections);
    this.#settlements = new Places(maxConnections);
    this.#others = new Places(maxConnections);
    this.url = (url ?? setting("KEYWARD_URL")).trim().replace(/\/$/, "");
    this.#key = (key ?? setting("KEYWARD_KEY")).trim();
    if (standIns.length) return;
    if (!/^https?:\/\//.test(this.url)) throw new TypeError("Set KEYWARD_URL, or pass url, to Keyward's URL, starting with http:// or https://");
    if (!fitsAHeader(this.#key)) throw new TypeError("Set KEYWARD_KEY, or pass key, to an admin key with the backend role");
  }

  /** A stand-in takes no batches. During a stall a check fails at once or is the probe, which should be charged for one check at most. */
  takesBatches() {
    return !standIns.length && !this.#breaker.isStalled();
  }

  /**
   * Sends it once. Anything but a success throws.
   * @template Data
   * @param {string} line Such as `GET /api/keys`. @param {Call} [call]
   * @returns {Promise<{status: number, data: Data}>}
   */
  async once(line, call = {}) {
    const { standIn = standIns.at(-1) } = call;
    const faked = standIn?.(line, call.body, call.key);
    const { response, text } = faked ? { response: faked, text: await faked.text() } : await this.#send(line, call);
    const [status, answer] = [response.status, parsed(text)];
    if (response.ok && answer.success === true && answer.data && typeof answer.data === "object") return { status, data: answer.data };
    // Any of the three error styles, or the gateway's own.
    const { detail, message, code, details } = answer.error ?? answer.errors?.[0] ?? answer;
    const said = [detail, message].find((it) => typeof it === "string") ?? "its reply cannot be read. Check KEYWARD_URL";
    // A client's key is judged in a 200, so these two are never about it.
    const whose = !call.key && (status === 401 || status === 403) ? " to this program's own key (KEYWARD_KEY)" : "";
    throw new KeywardError(`Keyward answered ${status}${whose}: ${said}`, { status, code, details, waitMs: Number(response.headers.get("retry-after")) * 1000 });
  }

  /** Waiting for a place counts against the time-out. @param {string} line @param {Call} call */
  async #send(line, { query, body, text: textOfBody, key = this.#key, idempotencyKey, timeoutMs = CALL_TIMEOUT_MS, onLeaving }) {
    const [method, path] = line.split(" ");
    const search = query ? String(new URLSearchParams(Object.entries(query).flatMap(([name, value]) => (value == null ? [] : [[name, String(value)]])))) : "";
    const usual = { authorization: `Bearer ${key}`, "content-type": "application/json" };
    // `Headers` throws at once for a key that cannot be sent.
    const headers = idempotencyKey ? new Headers({ ...usual, "idempotency-key": idempotencyKey }) : usual;
    const json = body === undefined ? undefined : JSON.stringify(body);
    const isCheck = line === VERIFY || line === VERIFY_BATCH;
    const places = isCheck ? this.#checks : line === SETTLE || line === REFUND ? this.#settlements : this.#others;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(new DOMException("", "TimeoutError")), timeoutMs);
    const started = performance.now();
    /** @param {number} status */
    const note = (status) => isCheck && this.#breaker.note({ started, timeoutMs, timedOut: deadline.signal.aborted, status });
    if (!await places.take(deadline.signal)) throw new Unsent("Keyward did not answer: every connection to it is busy");
    let isSent = false;
    try {
      // Asked only now, since Keyward may have stalled during the wait.
      isSent = !isCheck || await this.#breaker.letsThrough();
      if (!isSent) throw new Unsent("Keyward did not answer: it has stalled, so this call was not sent");
      onLeaving?.();
      const sent = textOfBody?.() ?? json;
      const request = { method, headers, body: sent !== undefined && RESENDS_STRINGS ? new Blob([sent]) : sent };
      const response = await fetch(`${this.url}${path}${search && `?${search}`}`, { ...request, signal: deadline.signal, redirect: "manual", cache: "no-store" });
      const text = await textOf(response, deadline.signal);
      note(line === VERIFY_BATCH && holdsOnlyErrors(text) ? 503 : response.status);
      return { response, text };
    } catch (thrown) {
      if (isSent) note(0);
      if (thrown instanceof KeywardError) throw thrown;
      const error = /** @type {FetchError} */ (thrown);
      throw new (failedToConnect(error) ? Unsent : KeywardError)(`Keyward did not answer: ${error.cause?.code ?? error.name}`);
    } finally {
      clearTimeout(timer);
      places.giveBack();
    }
  }

  /**
   * For a request that does no harm if it arrives twice. A function makes the call anew for each try. No try starts after `deadline`.
   * @template Data
   * @param {string} line @param {Call | (() => Call)} [call] @param {{attempts?: number, deadline?: number}} [bounds] @returns {Promise<Data>}
   */
  async repeated(line, call, { attempts = ATTEMPTS, deadline = Infinity } = {}) {
    for (let attempt = 1;; attempt++) {
      try {
        return /** @type {Data} */ ((await this.once(line, typeof call === "function" ? call() : call)).data);
      } catch (error) {
        if (!(error instanceof KeywardError)) throw error;
        const waitMs = error.waitMs || 100 * 2 ** attempt;
        if (!mayPass(error) || attempt === attempts || waitMs > LONGEST_WAIT_MS || performance.now() + waitMs + 100 >= deadline) throw error;
        await new Promise((wake) => setTimeout(wake, waitMs + Math.random() * 100));
      }
    }
  }

  /** @template Data @param {string} line @param {unknown} [body] @param {string} [idempotencyKey] @returns {Promise<Data>} */
  write(line, body, idempotencyKey) {
    return this.repeated(line, { body, idempotencyKey: idempotencyKey || crypto.randomUUID() });
  }

  /** @template Item @param {string} path @param {string} plural @param {Query} query @returns {AsyncIterable<Item>} */
  async *list(path, plural, query) {
    /** @type {string | null} */
    let cursor = null;
    do {
      /** @type {Record<string, Item[]> & {cursor: ?string}} */
      const page = await this.repeated(`GET ${path}`, { query: { ...query, limit: 100, cursor } });
      yield* page[plural];
      cursor = page.cursor;
    } while (cursor);
  }
}

/**
 * Derives an idempotency key for one kind of write, so that a payment's id can serve several kinds. The Python SDK derives the same value.
 * @param {string} operation @param {string | undefined} idempotencyKey
 */
export async function ownKey(operation, idempotencyKey) {
  if (!idempotencyKey) return undefined;
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(idempotencyKey)));
  return `${operation}:${Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("")}`;
}

/** A misspelt option could leave a route unguarded, or a key wider than was meant. @param {object} options @param {string[]} known */
export function onlyKnown(options, known) {
  // A Set of scopes, or a promise of a rule, has no fields, and would pass for a rule that asks nothing.
  const isRecord = typeof options === "object" && options !== null && !(Symbol.iterator in options) && !("then" in options);
  if (!isRecord || Object.keys(options).some((name) => !known.includes(name))) {
    throw new TypeError(`Expected an object with no other fields than ${known.join(", ")}`);
  }
}

/** Node names the cause in a code, and Deno in a message. @param {FetchError} error */
function failedToConnect({ message, cause }) {
  return NO_CONNECTION.includes(cause?.code ?? "") || `${message} ${cause?.message}`.includes("client error (Connect)");
}

/** @param {Response} response @param {AbortSignal} deadline */
async function textOf(response, deadline) {
  // Only a mock of `fetch` gives a body that is no stream.
  if (!response.body?.getReader) return await response.text();
  const reader = response.body.getReader();
  const stop = () => void reader.cancel().catch(() => {});
  deadline.addEventListener("abort", stop);
  /** @type {Uint8Array[]} */
  const chunks = [];
  let size = 0;
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    chunks.push(chunk.value);
    size += chunk.value.length;
    if (size > LARGEST_REPLY) {
      stop();
      throw new KeywardError("Keyward did not answer: its reply is too large. Check KEYWARD_URL");
    }
  }
  deadline.throwIfAborted();
  // Decoding a stream is several times slower, and most replies are one chunk.
  if (chunks.length === 1) return DECODER.decode(chunks[0]);
  const decoder = new TextDecoder();
  return chunks.map((chunk) => decoder.decode(chunk, { stream: true })).join("");
}

/** Whether a batch was answered with no verdict at all, as when Keyward's store has stalled. @param {string} text */
function holdsOnlyErrors(text) {
  const verdicts = text.includes('"error"') && parsed(text).data?.verdicts;
  return Array.isArray(verdicts) && verdicts.every((verdict) => verdict?.error);
}

/** @param {string} text */
function parsed(text) {
  try {
    return JSON.parse(text) ?? {};
  } catch {
    return {};
  }
}
