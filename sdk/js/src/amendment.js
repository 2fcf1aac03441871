// A change to a charge that Keyward is still to hear of: a settlement, or a refund by receipt or by id.

import { KeywardError, mayPass, REFUND, SETTLE, standIns } from "./wire.js";

/** @import {Connection} from "./wire.js" */
/**
 * A check that Keyward charged for, or may have. `sentAt` is by `performance.now`. Only a verdict gives the last three, but a rule may give `keyId` too.
 * @typedef {{chargeId: ?string, key?: string, route?: string, ip?: string, cost: number, estimate: boolean, count?: false, sentAt: number, receipt?: ?string, keyId?: ?string, tenantId?: ?string}} Check
 */

// Keyward takes a settlement or a refund for this long after the check.
const HOUR_MS = 3_600_000;
// An earlier release has no refund route, and may take its path for a key's.
const NO_ROUTE = [404, 405];

export class Amendment {
  /** Keyward has it, or it is not to be sent any more. */
  isDone = false;
  /** How long Keyward last asked to be left alone. */
  waitMs = 0;
  // A fake's receipt must never reach a real Keyward, nor a real one a fake.
  standIn = standIns.at(-1) ?? null;
  #fault = "It was never sent";
  #check;
  #report;
  #cost;
  #status;

  /**
   * With `cost` it is a settlement. Otherwise it is a refund, by receipt if the check has one.
   * @param {Check} check @param {(message: string) => void} report @param {{cost?: number, status?: number}} change
   */
  constructor(check, report, { cost, status }) {
    this.#check = check;
    this.#report = report;
    this.#cost = cost;
    this.#status = status && status >= 100 && status <= 599 ? status : undefined;
  }

  get isById() {
    return !this.#check.receipt;
  }

  get isLate() {
    return this.#ageMs >= HOUR_MS;
  }

  /**
   * Tries for at most `patienceMs`, and never throws. It is not done afterwards if a later try might succeed.
   * @param {Connection} connection @param {number} attempts @param {number} patienceMs
   */
  async send(connection, attempts, patienceMs) {
    const deadline = performance.now() + patienceMs;
    const call = () => ({ body: this.#body(), timeoutMs: Math.max(deadline - performance.now(), 1), standIn: this.standIn });
    while (!this.isDone) {
      try {
        await connection.repeated(this.#line, call, { attempts, deadline });
        this.isDone = true;
      } catch (thrown) {
        const error = thrown instanceof KeywardError ? thrown : new KeywardError(String(thrown));
        const { key } = this.#check;
        this.#fault = key && error.status ? error.message.replaceAll(key, "…") : error.message;
        this.waitMs = error.waitMs || 0;
        if (mayPass(error)) return;
        this.#takeRefusal(error);
      }
    }
  }

  /** Reports what is needed to send it by hand. The client's key is left out. @param {string} why */
  giveUp(why) {
    if (this.isDone) return;
    this.isDone = true;
    const { chargeId, tenantId, keyId, route, ip, cost } = this.#check;
    const about = JSON.stringify({ chargeId, at: new Date(Date.now() - this.#ageMs), tenantId, keyId, route, ip, credits: cost });
    const body = JSON.stringify({ ...this.#body(), key: undefined, secondsAgo: undefined });
    const more = this.isById ? `, adding secondsAgo${keyId ? "" : " and the keyId that Keyward logged with this chargeId"}` : "";
    this.#report(
      `A ${this.#cost === undefined ? "refund" : "settlement"} was given up: ${why}. ${this.#fault.replace(/\.$/, "")}. ` +
        `The check was ${about}. Within an hour of it, ${this.#line} ${body}${more}. Later, make an adjustment.`,
    );
  }

  get #ageMs() {
    return performance.now() - this.#check.sentAt;
  }

  get #line() {
    return this.#cost === undefined ? REFUND : SETTLE;
  }

  #body() {
    const { receipt, chargeId, key, keyId } = this.#check;
    if (this.#cost !== undefined) return { receipt, cost: this.#cost };
    if (receipt) return { receipt, status: this.#status };
    return { chargeId, secondsAgo: Math.round(Math.min(this.#ageMs, HOUR_MS)) / 1000, key, keyId, status: this.#status };
  }

  /** @param {KeywardError} error */
  #takeRefusal({ status, details }) {
    const isNoKey = ["key", "keyId"].includes(/** @type {{field?: string} | undefined} */ (details)?.field ?? "");
    // Keyward does not know the key, or is too old to have taken the check. Either way it charged nothing.
    if (this.isById && (NO_ROUTE.includes(status) || isNoKey)) this.isDone = true;
    else if (NO_ROUTE.includes(status) && this.#cost === undefined && this.#check.estimate) this.#cost = 0;
    else this.giveUp("Keyward refused it");
  }
}
