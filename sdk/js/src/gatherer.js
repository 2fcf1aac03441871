// Gathering checks into batches.
//
// A check that is alone goes out at once. The others wait for the next batch, which is sent after all of them began. So a
// revocation still acts on the next request. The Python SDK and the tower layer have the same figures.

import { KeywardError, Unsent, VERIFY, VERIFY_BATCH } from "./wire.js";

/** @import {Connection} from "./wire.js" */
/** @typedef {{body: object, timeoutMs: number, onLeaving?: () => void}} Call */
/** @typedef {{status: number, data: unknown}} Answer */
/**
 * `settle` takes the answer, an error, or `null` if the check must be sent by itself.
 * @typedef {{call: Call, text: string, deadline: number, hasLeft: boolean, isOver: boolean, settle: (outcome: ?(Answer | Error)) => void}} Waiting
 */

// The least time between a process's batches. It bounds the writes that one process makes to a busy tenant's meter.
const PACE_MS = 20;
// A character takes at most three bytes, and Keyward takes 256 KiB.
const [MOST_CHECKS, MOST_CHARACTERS] = [100, 85_000];
// Bounds the checks that are out, all of which must be refunded if Keyward stalls.
const CHECKS_FOR_A_CONNECTION = 10;
// For how long checks go out one by one, after a batch was refused.
const FALL_BACK_MS = 60_000;
// The status that verify gives to each error that a batch reports for one check. Any other is a 503.
const STATUSES = new Map([["VALIDATION_FAILED", 400], ["ADMIN_REQUIRED", 403]]);

export class Gatherer {
  #connection;
  #report;
  /** @type {Waiting[]} */
  #waiting = [];
  /** How many lone checks and batches are out. */
  #calls = 0;
  /** How many more checks may be out in batches. */
  #room;
  #nextBatch = -Infinity;
  #hasTimerUntil = -Infinity;
  #isRefusedUntil;

  /** @param {Connection} connection @param {boolean} gather @param {number} maxConnections @param {(message: string) => void} report */
  constructor(connection, gather, maxConnections, report) {
    if (typeof gather !== "boolean") throw new TypeError("gather must be true or false");
    this.#connection = connection;
    this.#report = report;
    this.#room = Math.max(CHECKS_FOR_A_CONNECTION * maxConnections, MOST_CHECKS);
    this.#isRefusedUntil = gather ? -Infinity : Infinity;
  }

  /** As `Connection.once`, for verify. @template Data @param {Call} call @returns {Promise<{status: number, data: Data}>} */
  async check(call) {
    if ((this.#calls || this.#waiting.length) && performance.now() >= this.#isRefusedUntil && this.#connection.takesBatches()) {
      const deadline = performance.now() + call.timeoutMs;
      const outcome = await this.#inBatch(call, deadline);
      if (outcome instanceof Error) throw outcome;
      if (outcome) return /** @type {{status: number, data: Data}} */ (outcome);
      call = { ...call, timeoutMs: Math.max(deadline - performance.now(), 1) };
    }
    this.#calls++;
    try {
      return await this.#connection.once(VERIFY, call);
    } finally {
      this.#calls--;
    }
  }

  /** @param {Call} call @param {number} deadline @returns {Promise<?(Answer | Error)>} */
  #inBatch(call, deadline) {
    return new Promise((resolve) => {
      /** @type {Waiting} */
      const check = {
        call,
        text: JSON.stringify(call.body),
        deadline,
        hasLeft: false,
        isOver: false,
        settle(outcome) {
          check.isOver = true;
          clearTimeout(timer);
          resolve(outcome);
        },
      };
      const timer = setTimeout(() => check.settle(new (check.hasLeft ? KeywardError : Unsent)("Keyward did not answer: TimeoutError")), call.timeoutMs);
      this.#waiting.push(check);
      this.#setTimer();
    });
  }

  #setTimer() {
    const now = performance.now();
    if (!this.#waiting.length || now < this.#hasTimerUntil) return;
    // A timer can be lost, as when a test puts the real ones back, so its duty lapses.
    this.#hasTimerUntil = Math.max(this.#nextBatch, now) + 1000;
    setTimeout(() => this.#sendBatches(), Math.max(Math.ceil(this.#nextBatch - now), 0));
  }

  #sendBatches() {
    [this.#nextBatch, this.#hasTimerUntil] = [performance.now() + PACE_MS, -Infinity];
    this.#waiting = this.#waiting.filter((check) => !check.isOver);
    /** @type {Waiting[][]} */
    const batches = [];
    let room = 0;
    for (const check of this.#waiting.splice(0, this.#room)) {
      if (check.text.length > room || batches.at(-1)?.length === MOST_CHECKS) {
        batches.push([]);
        room = MOST_CHARACTERS;
      }
      batches.at(-1)?.push(check);
      room -= check.text.length;
    }
    for (const checks of batches) checks.length === 1 ? checks[0].settle(null) : void this.#send(checks);
    this.#setTimer();
  }

  /** @param {Waiting[]} checks */
  async #send(checks) {
    // The batch may wait for a connection. A check that has timed out by then would be charged, and never refunded.
    const text = () => {
      checks = checks.filter((check) => !check.isOver);
      if (!checks.length) throw new Unsent("Keyward did not answer: TimeoutError");
      for (const check of checks) {
        check.hasLeft = true;
        check.call.onLeaving?.();
      }
      return `{"checks":[${checks.map((check) => check.text).join()}]}`;
    };
    const size = checks.length;
    this.#calls++;
    this.#room -= size;
    try {
      const timeoutMs = Math.max(...checks.map((check) => check.deadline)) - performance.now();
      /** @type {{status: number, data: {verdicts?: unknown}}} */
      const { status, data: { verdicts } } = await this.#connection.once(VERIFY_BATCH, { text, timeoutMs: Math.max(timeoutMs, 1), standIn: null });
      if (!Array.isArray(verdicts) || verdicts.length !== checks.length) throw new TypeError();
      checks.forEach((check, at) => check.settle(outcomeOf(status, verdicts[at])));
    } catch (error) {
      const status = error instanceof KeywardError ? error.status : 0;
      // Nothing was charged. Keyward 0.2.0 has no such route, and a firewall may refuse the path or the size.
      const isRefused = status >= 400 && status < 500 && status !== 429;
      if (isRefused) this.#isRefusedUntil = performance.now() + FALL_BACK_MS;
      if (isRefused && status !== 404 && status !== 405) this.#report(`A batch got a ${status}, so checks go one by one for a minute`);
      for (const check of checks) check.settle(isRefused ? null : error instanceof Error ? error : new TypeError());
    } finally {
      this.#calls--;
      this.#room += size;
    }
  }
}

/** What verify would have answered. @param {number} status @param {?{error?: {code?: string, message?: string}}} verdict @returns {Answer | Error} */
function outcomeOf(status, verdict) {
  if (!verdict?.error) return { status, data: verdict };
  const { code, message } = verdict.error;
  const own = STATUSES.get(code ?? "") ?? 503;
  return new KeywardError(`Keyward answered ${own}: ${message}`, { status: own, code });
}
