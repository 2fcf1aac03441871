// Asking for a verdict. Anything but a clear yes is a refusal.

import { Amendment } from "./amendment.js";
import { Charge } from "./charge.js";
import { fitsAHeader, KeywardError, Unsent } from "./wire.js";

/** @import {Caller, Policy} from "./types.d.ts" */
/** @import {Check} from "./amendment.js" */
/** @import {Backlog} from "./backlog.js" */
/** @import {Asked} from "./rule.js" */
/** @import {Gatherer} from "./gatherer.js" */
/** @typedef {Omit<Caller, "report" | "refund"> & {valid: unknown, code: string, status: number, body?: object, receipt?: string}} Verdict */
/** @typedef {Asked & {key?: ?string, inQuery?: true, ip?: string, origin?: ?string}} Body */
/** @typedef {{caller: Caller, charge: Charge}} Admission */

const LONGEST_TIMEOUT_MS = 86_400_000;
// How Keyward 0.2.0 refuses the newer fields of verify, in all three error styles, and for how long they are then left out.
const [REFUSES_NEW_FIELDS, FALL_BACK_MS] = [/unknown field `(chargeId|tag|origin|resource|inQuery|keyId|count)`/, 60_000];
// No key is longer, even with its id in front. The bound keeps a queue of refunds small.
const LONGEST_KEY = 1024;
// A host name has at most 253 characters. A longer origin is sent as none, since a part of it could be another origin.
const LONGEST_ORIGIN = 300;

let unusedIds = "";

export class Refused extends Error {
  /** @param {number} status @param {string} code @param {object} body @param {Record<string, string>} headers */
  constructor(status, code, body, headers) {
    super(`${status} ${code}`);
    this.name = "Refused";
    this.status = status;
    this.code = code;
    this.body = JSON.stringify(body);
    /** @type {Record<string, string>} */
    this.headers = {
      ...headers,
      "content-type": "type" in body ? "application/problem+json" : "application/json",
      "cache-control": "no-store",
      ...(status === 401 && { "www-authenticate": "Bearer" }),
    };
  }
}

/** @param {number} status @param {string} code @param {string} detail */
export function ownRefusal(status, code, detail) {
  const type = `urn:keyward:error:${code.toLowerCase().replaceAll("_", "-")}`;
  return new Refused(status, code, { type, status, detail, code }, status === 503 ? { "retry-after": "1" } : {});
}

/** @param {number} timeoutMs */
export function checkedTimeout(timeoutMs) {
  if (typeof timeoutMs !== "number" || !(timeoutMs > 0)) throw new RangeError("timeoutMs must be a number of milliseconds, above 0");
  return Math.min(timeoutMs, LONGEST_TIMEOUT_MS);
}

export class Gate {
  #gatherer;
  #backlog;
  #timeoutMs;
  #report;
  #isOldUntil = -Infinity;

  /** @param {Gatherer} gatherer @param {Backlog} backlog @param {number} timeoutMs @param {(message: string) => void} report */
  constructor(gatherer, backlog, timeoutMs, report) {
    this.#gatherer = gatherer;
    this.#backlog = backlog;
    this.#timeoutMs = timeoutMs;
    this.#report = report;
  }

  /**
   * A check that got no answer may have been charged, so it is refunded and never repeated.
   * @param {Body} asked @param {Required<Policy>} policy @returns {Promise<Admission>}
   */
  async verify(asked, policy) {
    const { keyId, ip, cost, estimate, count } = asked;
    // A lone surrogate is not JSON to Keyward, and no key holds one.
    const key = keyId ? undefined : asked.key?.replace(/[^ -~]/g, " ?");
    const origin = fitsAHeader(asked.origin) && asked.origin.length <= LONGEST_ORIGIN ? asked.origin : undefined;
    const route = asked.route?.slice(0, 200);
    const body = { ...asked, key, origin, route };
    /** @type {Check} */
    const check = { chargeId: null, keyId, route, ip, cost, estimate, count, sentAt: performance.now() };
    let cause = "Keyward's reply is not a verdict. Check KEYWARD_URL";
    let mayBeCharged = true;
    try {
      const { status, data } = await this.#ask(body, check);
      if (status === 200) return this.#judged(data, check, policy);
    } catch (error) {
      if (error instanceof Refused) throw error;
      if (error instanceof KeywardError) {
        cause = key && error.status ? error.message.replaceAll(key, "…") : error.message;
        if (refusesNewFields(error)) cause = "Keyward 0.2.0 takes no rule that has keyId or count: false. Upgrade it";
        mayBeCharged = !(error instanceof Unsent) && (error.status < 400 || error.status >= 500);
      }
    }
    this.#report(`A request was refused with 503. ${cause}`);
    const namesAKey = keyId || (key && key.length <= LONGEST_KEY);
    if (mayBeCharged && check.chargeId && namesAKey) this.#backlog.add(new Amendment({ ...check, key }, this.#report, { status: 503 }));
    throw ownRefusal(503, "DEPENDENCY_UNAVAILABLE", "Your API key cannot be checked just now. Try again.");
  }

  /**
   * Sends the check, as 0.2.0 takes it if need be. It leaves in `check` the id and the time with which it was last sent.
   * @param {Body} body @param {Check} check @returns {Promise<{status: number, data: Verdict}>}
   */
  async #ask(body, check) {
    const deadline = check.sentAt + this.#timeoutMs;
    const onLeaving = () => void (check.sentAt = performance.now());
    /** @param {boolean} isOld @returns {Promise<{status: number, data: Verdict}>} */
    const send = (isOld) => {
      check.chargeId = isOld || body.count === false ? null : newChargeId();
      const fields = isOld ? { tag: undefined, origin: undefined, resource: undefined, inQuery: undefined } : { chargeId: check.chargeId ?? undefined };
      return this.#gatherer.check({ body: { ...body, ...fields }, timeoutMs: Math.max(deadline - performance.now(), 1), onLeaving });
    };
    // 0.2.0 refuses these too, but a check means something else without them.
    if (body.keyId || body.count === false) return await send(false);
    if (check.sentAt < this.#isOldUntil) {
      const answer = await send(true);
      if (!body.origin || answer.data?.code !== "ORIGIN_NOT_ALLOWED") return answer;
      // Only a newer Keyward says that, so it has been upgraded. The refusal charged nothing.
      this.#isOldUntil = -Infinity;
    }
    try {
      return await send(false);
    } catch (error) {
      if (!refusesNewFields(error)) throw error;
    }
    this.#isOldUntil = performance.now() + FALL_BACK_MS;
    return await send(true);
  }

  /** @param {Verdict} verdict @param {Check} check @param {Required<Policy>} policy @returns {Admission} */
  #judged(verdict, check, policy) {
    const { valid, code, status, body, receipt, chargeId = null, headers, keyId, tenantId, externalId, tier, scopes, features, metadata, subaccount, limits, token = null } = verdict;
    const isSound = Object.entries(headers).every(([name, value]) => /^[\w-]+$/.test(name) && typeof value === "string" && /^[ -~]*$/.test(value));
    if (isSound && valid === false && Number.isInteger(status) && status >= 400 && status < 500 && body) throw new Refused(status, code, body, headers);
    if (!isSound || valid !== true || code !== "VALID" || !Array.isArray(scopes) || (check.estimate && !receipt)) throw new TypeError();

    const charge = new Charge({ ...check, chargeId, receipt, keyId, tenantId }, policy, this.#backlog, this.#report);
    /** @param {number} cost */
    const report = (cost) => charge.report(cost);
    const refund = () => charge.refund();
    const caller = { keyId, tenantId, externalId, tier, scopes, features, metadata, subaccount, limits, headers, chargeId, token, report, refund };
    return { caller, charge };
  }
}

/** Passes messages to `onError`. Its own failure, even as a rejected promise, must not end the process. @param {(error: KeywardError) => void} onError */
export function reporter(onError) {
  /** @param {string} message */
  return (message) => void new Promise((resolve) => resolve(onError(new KeywardError(message)))).catch((error) => console.error(message, error));
}

/** @param {unknown} error */
const refusesNewFields = (error) => error instanceof KeywardError && error.status === 400 && REFUSES_NEW_FIELDS.test(error.message);

/** 22 random letters and digits. A leading hyphen would be escaped in CSV. */
function newChargeId() {
  // Asking for random bytes costs as much as parsing a verdict, however few they are.
  if (!unusedIds) unusedIds = btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(33 * 32)))).replaceAll("+", "a").replaceAll("/", "b");
  const id = unusedIds.slice(0, 22);
  unusedIds = unusedIds.slice(22);
  return id;
}
