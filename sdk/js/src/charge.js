// Decides what an admitted request costs in the end.

import { Amendment } from "./amendment.js";
import { credits } from "./rule.js";

/** @import {Policy} from "./types.d.ts" */
/** @import {Check} from "./amendment.js" */
/** @import {Backlog} from "./backlog.js" */
/**
 * How a request ended. It has no `status` if the client hung up first, since the hang-up may have caused whatever followed.
 * `url` and `host` are the request's, and `location` is the response's.
 * @typedef {{status?: number, url?: string, host?: unknown, location?: unknown, wasDropped?: boolean}} Outcome
 */

const REDIRECTS = [301, 302, 303, 307, 308];

export class Charge {
  #check;
  #policy;
  #backlog;
  #log;
  /** @type {number | undefined} */
  #reported;
  /** @type {number | undefined} */
  #status;
  /** @type {Amendment | undefined} */
  #settlement;
  /** @type {Promise<void> | undefined} */
  #ended;
  #isRefunded = false;
  #hasWarned = false;

  /** @param {Check} check @param {Required<Policy>} policy @param {Backlog} backlog @param {(message: string) => void} log */
  constructor(check, policy, backlog, log) {
    this.#check = check;
    this.#policy = policy;
    this.#backlog = backlog;
    this.#log = log;
  }

  /** @param {number} soFar */
  report(soFar) {
    if (!this.#check.estimate) throw new TypeError("Only a route with an estimate can report its cost");
    if (!this.#ended) this.#reported = credits("cost", soFar, 0);
    else if (soFar !== (this.#reported ?? 0) && !this.#hasWarned) {
      this.#hasWarned = true;
      this.#log(`A request of ${this.#check.keyId} reported a cost of ${soFar} after its response had ended, which is too late to be charged.`);
    }
  }

  refund() {
    const isLate = this.#ended && !this.#isRefunded;
    this.#isRefunded = true;
    if (!isLate) return;
    // Keyward would refuse a settlement that came after the refund.
    if (this.#settlement) this.#settlement.isDone = true;
    this.#send(this.#refund());
  }

  /** Settles or refunds, if that is due. It acts once, never throws, and takes one time-out at most. @param {Outcome} [outcome] */
  end(outcome = {}) {
    return this.#ended ??= this.#send(this.#due(outcome));
  }

  /** @param {Outcome} outcome */
  #due(outcome) {
    const isUnreported = this.#reported === undefined;
    this.#status = outcome.status;
    this.#isRefunded ||= isUnreported && earnsRefund(outcome, this.#policy.charge);
    if (this.#isRefunded) return this.#refund();
    if (!this.#check.estimate || (isUnreported && outcome.wasDropped && this.#policy.unreported === "estimate")) return undefined;
    return this.#settlement = new Amendment(this.#check, this.#log, { cost: this.#reported ?? 0 });
  }

  #refund() {
    const { receipt, chargeId, estimate, keyId, cost, count } = this.#check;
    if (receipt && chargeId) return new Amendment(this.#check, this.#log, { status: this.#status });
    if (estimate) return new Amendment(this.#check, this.#log, { cost: 0 });
    if (keyId && count !== false) this.#log(`A request of ${keyId} keeps its cost of ${cost}, because Keyward 0.2.0 has no refunds. Upgrade it.`);
    return undefined;
  }

  /** @param {Amendment | undefined} amendment */
  #send(amendment) {
    return amendment ? this.#backlog.send(amendment) : Promise.resolve();
  }
}

/** @param {Outcome} outcome @param {Policy["charge"]} charge */
function earnsRefund(outcome, charge) {
  const { status } = outcome;
  if (status === undefined || charge === "all") return false;
  return status >= (charge === "success" ? 300 : 500) || (REDIRECTS.includes(status) && onlyMovesASlash(outcome));
}

/** A redirect to another host, or with a query of its own, may be the very thing that was sold. @param {Outcome} outcome */
function onlyMovesASlash({ url, host = "host", location }) {
  if (!url || typeof location !== "string") return false;
  try {
    const from = new URL(url.startsWith("/") ? `http://${host}${url}` : url);
    const to = new URL(location, from);
    if (to.host !== from.host || (to.search && String(to.searchParams) !== String(from.searchParams))) return false;
    const [asked, target] = [from.pathname, to.pathname].map(decodeURI);
    return asked !== target && segments(asked) === segments(target);
  } catch {
    return false;
  }
}

/** @param {string} path */
const segments = (path) => path.split("/").filter(Boolean).join("/");
