// The queue of settlements and refunds that Keyward could not take when they were due. The Python SDK has the same figures.

import { unwatch, watch, weakTimer } from "./exit.js";
import { ATTEMPTS } from "./wire.js";

/** @import {Amendment} from "./amendment.js" */
/** @import {Connection} from "./wire.js" */

const CAPACITY = 10_000;
// A round sends one after a failure, and twice as many after each success, so a Keyward that comes back is not flooded.
const LARGEST_ROUND = 8;
const [SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS] = [100, 30_000];
const TRY_TIMEOUT_MS = 5000;
// Less than the 10 seconds after which Docker kills a container that it is stopping.
const CLOSING_MS = 8000;
const FAILED_ROUNDS_AT_CLOSING = 2;

export class Backlog {
  #connection;
  #timeoutMs;
  #largestRound;
  /** In order of their next try. @type {Set<Amendment>} */
  #waiting = new Set();
  /** Each with the end of its try. @type {Map<Amendment, Promise<void>>} */
  #underWay = new Map();
  #size = 1;
  #pauseMs = SHORTEST_PAUSE_MS;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #timer;
  /** When the next round is due, or the present one must be over. */
  #busyUntil = -Infinity;
  /** @type {Promise<void> | undefined} */
  #closing;

  /** @param {Connection} connection @param {number} timeoutMs @param {number} maxConnections */
  constructor(connection, timeoutMs, maxConnections) {
    this.#connection = connection;
    this.#timeoutMs = timeoutMs;
    this.#largestRound = Math.min(LARGEST_ROUND, maxConnections);
  }

  /** Tries it now, for one time-out at most, and queues it if that fails. @param {Amendment} amendment */
  async send(amendment) {
    // While others wait, a quick retry is unlikely to help, and would delay the request.
    await this.#try(amendment, this.#waiting.size ? 1 : ATTEMPTS, this.#timeoutMs);
    this.#schedule();
  }

  /** Queues it. A fake gets it at once, so that a test need not wait. @param {Amendment} amendment */
  add(amendment) {
    if (amendment.standIn) return void this.send(amendment);
    this.#enqueue(amendment);
    this.#schedule();
  }

  /** Sends what waits, for `CLOSING_MS` at most, and gives up the rest. */
  close() {
    return this.#closing ??= this.#drain().finally(() => {
      this.#closing = undefined;
      this.#schedule();
    });
  }

  abandon() {
    for (const amendment of [...this.#underWay.keys(), ...this.#waiting]) amendment.giveUp("the process is exiting");
  }

  /** @param {Amendment} amendment */
  #enqueue(amendment) {
    this.#waiting.add(amendment);
    if (this.#waiting.size <= CAPACITY) return;
    // A refund by id gives way first: its check may not have been charged, and any made-up key can cause one.
    const surplus = amendment.isById ? amendment : [...this.#waiting].findLast((it) => it.isById) ?? amendment;
    this.#waiting.delete(surplus);
    surplus.giveUp("the queue is full");
  }

  /** Sets the timer for the next round, if none is set. One that is overdue is replaced, since some hosts drop a request's timers when it ends. */
  #schedule() {
    if (this.#waiting.size) watch(this);
    else if (!this.#underWay.size) unwatch(this);
    if (!this.#waiting.size || this.#closing || performance.now() < this.#busyUntil) return;
    const pauseMs = this.#pauseMs * (1 + Math.random() / 4);
    this.#busyUntil = performance.now() + pauseMs + 2 * TRY_TIMEOUT_MS;
    clearTimeout(this.#timer);
    this.#timer = weakTimer(() => this.#next(), pauseMs);
  }

  async #next() {
    const batch = await this.#round(this.#size, TRY_TIMEOUT_MS);
    if (allFailed(batch)) {
      this.#size = 1;
      this.#pauseMs = Math.min(Math.max(2 * this.#pauseMs, ...batch.map((it) => it.waitMs)), LONGEST_PAUSE_MS);
    } else {
      this.#size = this.#waiting.size ? Math.min(2 * this.#size, this.#largestRound) : 1;
      this.#pauseMs = SHORTEST_PAUSE_MS;
    }
    this.#busyUntil = -Infinity;
    this.#schedule();
  }

  async #drain() {
    const deadline = performance.now() + CLOSING_MS;
    clearTimeout(this.#timer);
    for (let failures = 0; failures < FAILED_ROUNDS_AT_CLOSING;) {
      await Promise.all(this.#underWay.values());
      const leftMs = deadline - performance.now();
      if (!this.#waiting.size || leftMs <= 0) break;
      failures = allFailed(await this.#round(this.#largestRound, Math.min(TRY_TIMEOUT_MS, leftMs))) ? failures + 1 : 0;
    }
    for (const amendment of this.#waiting) amendment.giveUp("the client is closing");
    this.#waiting.clear();
    [this.#size, this.#pauseMs, this.#busyUntil] = [1, SHORTEST_PAUSE_MS, -Infinity];
  }

  /** Tries the next few once, and gives them. Those whose hour is over are given up. @param {number} size @param {number} patienceMs */
  async #round(size, patienceMs) {
    const batch = [];
    for (const amendment of this.#waiting) {
      if (batch.length === size) break;
      this.#waiting.delete(amendment);
      if (amendment.isLate) amendment.giveUp("its hour is over");
      else batch.push(amendment);
    }
    await Promise.all(batch.map((it) => this.#try(it, 1, patienceMs)));
    return batch;
  }

  /** @param {Amendment} amendment @param {number} attempts @param {number} patienceMs */
  #try(amendment, attempts, patienceMs) {
    const ended = amendment.send(this.#connection, attempts, patienceMs).then(() => {
      this.#underWay.delete(amendment);
      if (!amendment.isDone) this.#enqueue(amendment);
    });
    this.#underWay.set(amendment, ended);
    watch(this);
    return ended;
  }
}

/** @param {Amendment[]} batch */
const allFailed = (batch) => batch.length > 0 && !batch.some((it) => it.isDone);
