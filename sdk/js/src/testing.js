// A stand-in for Keyward. `testing.d.ts` describes each method.

import { ownRefusal } from "./gate.js";
import { LONGEST_TAG } from "./rule.js";
import { onlyKnown, REFUND, SETTLE, standIns, TOKENS, VERIFY } from "./wire.js";

/** @import * as Api from "./testing.d.ts" */
/** @import {NewToken, Token} from "./types.d.ts" */
/** @typedef {import("./gate.js").Body & {chargeId?: string}} Asked */
/**
 * A key, or a token. Both a token's own restrictions and its key's apply to it. `charges` are a token's own.
 * @typedef {{key: string, identity: {keyId: string, scopes: string[], features: string[], token?: Token}, credits: number, origins?: string[], charges?: Api.Charge[]}} Credential
 */
/** @typedef {{receipt?: string, cost: number, chargeId?: string, key?: string, keyId?: string, status?: number}} Change */

/** @type {Record<string, number>} */
const STATUSES = {
  API_KEY_MISSING: 401,
  API_KEY_INVALID: 401,
  API_KEY_REVOKED: 401,
  API_KEY_EXPIRED: 401,
  TOKEN_EXPIRED: 401,
  PAYMENT_REQUIRED: 402,
  INSUFFICIENT_SCOPE: 403,
  FEATURE_NOT_IN_TIER: 403,
  IP_NOT_ALLOWED: 403,
  ORIGIN_NOT_ALLOWED: 403,
  KEY_DISABLED: 403,
  TENANT_DISABLED: 403,
  AUTH_RATE_LIMITED: 429,
  RATE_LIMIT_EXCEEDED: 429,
  QUOTA_EXCEEDED: 429,
  CREDITS_EXHAUSTED: 429,
};
const NOBODY = { keyId: null, tenantId: null, externalId: null, metadata: null, subaccount: null };

/** @implements {Api.FakeKeyward} */
export class FakeKeyward {
  /** @type {Api.Charge[]} */
  charges = [];
  down = false;
  losesAnswers = false;
  /** @type {Map<string, Credential>} */
  #credentials = new Map();
  /** @type {Map<string, string>} */
  #refusals = new Map();
  /** @type {Map<string, Api.Charge>} */
  #receipts = new Map();
  /** @type {Map<Api.Charge, number>} */
  #givenBack = new Map();

  install() {
    standIns.push(this.#answer);
    return this;
  }

  uninstall() {
    standIns.splice(0, Infinity, ...standIns.filter((it) => it !== this.#answer));
  }

  /** @type {Api.FakeKeyward["addKey"]} */
  addKey(fields = {}) {
    onlyKnown(fields, ["scopes", "features", "credits", "tenantId", "externalId", "tier", "metadata", "subaccount", "allowedOrigins"]);
    const number = this.#credentials.size + 1;
    const { scopes = [], features = [], credits = Infinity, tenantId = `ten_fake${number}`, tier = "basic" } = fields;
    const { externalId = null, metadata = null, subaccount = null, allowedOrigins: origins } = fields;
    if (origins !== undefined && !Array.isArray(origins)) throw new TypeError("allowedOrigins must be a list of origins");
    if (!Array.isArray(scopes) || !Array.isArray(features)) throw new TypeError("scopes and features must be lists of strings");
    const key = `sk_test_fake${String(number).padStart(28, "0")}`;
    const identity = { keyId: `key_fake${number}`, tenantId, externalId, tier, scopes, features, metadata, subaccount };
    this.#credentials.set(key, { key, identity, credits, origins });
    return key;
  }

  /** @type {Api.FakeKeyward["keyId"]} */
  keyId(key) {
    const known = this.#credentials.get(key);
    if (!known) throw new TypeError("key must be one that addKey gave");
    return known.identity.keyId;
  }

  /** @type {Api.FakeKeyward["refuse"]} */
  refuse(key, code = "API_KEY_REVOKED") {
    if (!Object.hasOwn(STATUSES, code)) throw new TypeError(`code must be one of ${Object.keys(STATUSES).join(", ")}`);
    this.#refusals.set(key, code);
  }

  /** @type {Api.FakeKeyward["charged"]} */
  charged(key) {
    return this.charges.reduce((sum, charge) => sum + (charge.key === key ? charge.cost : 0), 0);
  }

  /** @param {string} line @param {unknown} body @param {string} [key] */
  #answer = (line, body, key = "") => {
    if (this.down) return Response.json({ detail: "FakeKeyward is down" }, { status: 503 });
    if (line === VERIFY) {
      const verdict = this.#verify(/** @type {Asked} */ (body));
      return this.losesAnswers ? failure(504, "GATEWAY_TIMEOUT", "FakeKeyward lost the answer") : success(verdict);
    }
    if (line === TOKENS) return this.#createToken(key, /** @type {NewToken} */ (body));
    if (line !== SETTLE && line !== REFUND) return failure(404, "NOT_FOUND", `FakeKeyward only checks keys, and cannot answer ${line}`);
    const change = /** @type {Change} */ (body);
    if (line === REFUND && !change.receipt) return this.#refundById(change);
    const charge = this.#receipts.get(change.receipt ?? "");
    if (!charge) return failure(400, "VALIDATION_FAILED", "receipt: FakeKeyward did not issue it");
    if (line === REFUND) return success({ chargeId: charge.chargeId, credits: this.#refund(charge, change) });
    if (charge.refunded) return failure(409, "CONFLICT", "This charge was refunded");
    const estimate = charge.cost;
    charge.cost = change.cost;
    return success({ estimate, cost: charge.cost });
  };

  /** @param {string} key @param {NewToken} asked */
  #createToken(key, asked) {
    const code = this.#standing(key);
    if (code) return failure(STATUSES[code], code, "FakeKeyward refused this key.");
    const maker = /** @type {Credential} */ (this.#credentials.get(key));
    const { scopes = maker.identity.scopes, expiresIn = 900, subject = null, allowedOrigins: origins, credits = Infinity } = asked;
    if (maker.identity.token || maker.origins) return failure(403, "WRONG_CREDENTIAL", "Neither a token nor a public key can make a token.");
    if (!scopes.every((scope) => maker.identity.scopes.includes(scope))) return failure(403, "REACH_EXCEEDED", "A token cannot have a scope that its key lacks.");
    if (!(expiresIn >= 10 && expiresIn <= 3600)) return failure(400, "VALIDATION_FAILED", "expiresIn: must be from 10 to 3,600 seconds");
    const token = `kwt_fake${String(this.#credentials.size + 1).padStart(28, "0")}`;
    const expiresAt = Date.now() + expiresIn * 1000;
    this.#credentials.set(token, { key, identity: { ...maker.identity, scopes, token: { expiresAt, subject } }, credits, origins, charges: [] });
    return success({ token, expiresAt }, 201);
  }

  /** The key or the token that a call sends, or names by its id. An unknown id stands for itself. @param {{key?: ?string, keyId?: string}} asked */
  #presented({ key, keyId }) {
    return [...this.#credentials.values()].find(({ identity }) => identity.keyId === keyId)?.key ?? keyId ?? key ?? "";
  }

  /** @param {Change} change */
  #refundById(change) {
    const key = this.#credentials.get(this.#presented(change))?.key;
    if (!key) return failure(404, "NOT_FOUND", "No such key");
    const charge = this.charges.find((it) => it.key === key && it.chargeId === change.chargeId);
    if (charge) this.#refund(charge, change);
    return success({ chargeId: change.chargeId, credits: null }, 202);
  }

  /** @param {Api.Charge} charge @param {Change} change */
  #refund(charge, { status }) {
    if (!charge.refunded) {
      this.#givenBack.set(charge, charge.cost);
      Object.assign(charge, { cost: 0, refunded: true, status: status ?? null });
    }
    return this.#givenBack.get(charge);
  }

  /** @param {Asked} asked */
  #verify(asked) {
    const presented = this.#presented(asked);
    const code = this.#refusal(presented, asked);
    if (code) {
      const status = STATUSES[code];
      const body = JSON.parse(ownRefusal(status, code, "FakeKeyward refused this request.").body);
      return { valid: false, code, status, body, headers: status === 429 && code !== "CREDITS_EXHAUSTED" ? { "retry-after": "60" } : {} };
    }
    const known = this.#credentials.get(presented);
    const identity = known?.identity ?? { ...NOBODY, tier: "public", scopes: asked.scopes, features: [] };
    return { valid: true, code: "VALID", status: 200, limits: [], headers: {}, ...(asked.count !== false && this.#charge(known, asked)), ...identity };
  }

  /** Records the charge, and gives the fields that a verdict has for it. @param {Credential | undefined} known @param {Asked} asked */
  #charge(known, asked) {
    const { chargeId = crypto.randomUUID(), route = null, cost, tag = known?.identity.token?.subject } = asked;
    const charge = { key: known?.key ?? null, route, cost, chargeId, tag: tag ? cut(tag) : null, refunded: false, status: null };
    const receipt = `receipt-${this.#receipts.size}`;
    this.charges.push(charge);
    this.#receipts.set(receipt, charge);
    known?.charges?.push(charge);
    return { receipt, chargeId };
  }

  /** The code to refuse with, in the order of Keyward's own checks. @param {string} presented @param {Asked} asked */
  #refusal(presented, { scopes, feature, cost, origin, count, public: isPublic }) {
    if (!presented) return isPublic ? undefined : "API_KEY_MISSING";
    const [known, code] = [this.#credentials.get(presented), this.#standing(presented)];
    if (!known || (code && (count !== false || !["QUOTA_EXCEEDED", "CREDITS_EXHAUSTED"].includes(code)))) return code;
    if (known.origins && !known.origins.some((allowed) => matches(allowed, origin ?? ""))) return "ORIGIN_NOT_ALLOWED";
    if (!scopes.every((scope) => known.identity.scopes.includes(scope))) return "INSUFFICIENT_SCOPE";
    if (feature && !known.identity.features.includes(feature)) return "FEATURE_NOT_IN_TIER";
    const leftToKey = (this.#credentials.get(known.key)?.credits ?? Infinity) - this.charged(known.key);
    const leftToToken = known.charges?.reduce((left, charge) => left - charge.cost, known.credits) ?? Infinity;
    return count !== false && cost && cost > Math.min(leftToKey, leftToToken) ? "CREDITS_EXHAUSTED" : undefined;
  }

  /** The code with which a key or a token is refused, whatever it asks for. @param {string} presented */
  #standing(presented) {
    const known = this.#credentials.get(presented);
    if (!known) return this.#refusals.get(presented) ?? "API_KEY_INVALID";
    if (known.identity.token && known.identity.token.expiresAt <= Date.now()) return "TOKEN_EXPIRED";
    return this.#refusals.get(presented) ?? this.#refusals.get(known.key);
  }
}

/** @param {string} allowed An origin, which may have a `*` for its subdomains. @param {string} origin */
const matches = (allowed, origin) => new RegExp(`^${allowed.replace(/[^\w*]/g, "\\$&").replace("*", "[^/:]+")}$`, "i").test(origin);

/** @param {string} tag */
const cut = (tag) => tag.slice(0, new TextEncoder().encodeInto(tag, new Uint8Array(LONGEST_TAG)).read);

/** @param {object} data @param {number} [status] */
const success = (data, status = 200) => Response.json({ success: true, data }, { status });

/** @param {number} status @param {string} code @param {string} detail */
const failure = (status, code, detail) => Response.json({ code, detail }, { status });
