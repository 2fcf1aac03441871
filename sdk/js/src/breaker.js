// Stops checks from piling onto a Keyward that hangs, which would charge for them all when it came back.
//
// Once a check has failed slowly, with no other answered lately, Keyward counts as stalled. One check a second is then
// sent as a probe, and the others fail at once. Calls of other kinds neither trip this nor are stopped by it. The Python SDK has the same figures.

const SLOW_MS = 1000;
const PROBE_EVERY_MS = 1000;
// The least time that checks wait for a new probe, so that one lost check does not fail the next ones too.
const PROBE_GRACE_MS = 200;
// Long enough for a probe to renew a stall. With no calls there are no probes, and it lapses.
const STALL_MS = 7000;

export class Breaker {
  #answeredAt = -Infinity;
  #stalledUntil = -Infinity;
  #probedAt = -Infinity;
  #latency = 0;

  /** Whether to send a call. */
  async letsThrough() {
    if (this.isStalled() && performance.now() >= this.#probedAt + PROBE_EVERY_MS) {
      this.#probedAt = performance.now();
      return true;
    }
    const until = this.#probedAt + Math.min(PROBE_GRACE_MS + 2 * this.#latency, PROBE_EVERY_MS);
    while (this.isStalled() && performance.now() < until) await new Promise((wake) => setTimeout(wake, 10));
    return !this.isStalled();
  }

  /**
   * Takes in how a call ended. A quick failure leaves nothing waiting, so it counts as an answer.
   * @param {{started: number, timeoutMs: number, timedOut: boolean, status: number}} call
   */
  note({ started, timeoutMs, timedOut, status }) {
    // A process that was frozen part-way, as on Lambda, learns nothing about the present.
    const ended = Math.min(performance.now(), started + timeoutMs);
    if (!timedOut && ((status > 0 && status < 500) || ended < started + SLOW_MS)) {
      [this.#answeredAt, this.#stalledUntil, this.#probedAt, this.#latency] = [ended, -Infinity, -Infinity, ended - started];
    } else if (this.#answeredAt < (started + ended) / 2) {
      // An answer early in its wait may be the last from before the stall.
      this.#stalledUntil = Math.max(this.#stalledUntil, ended + STALL_MS);
    }
  }

  isStalled() {
    return performance.now() < this.#stalledUntil;
  }
}
