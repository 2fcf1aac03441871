// Keyward's client. `types.d.ts` describes each method.

import { Backlog } from "./backlog.js";
import { checkedTimeout, Gate, Refused, reporter } from "./gate.js";
import { Gatherer } from "./gatherer.js";
import { forExpress, forFetch } from "./guards.js";
import { id } from "./ids.js";
import { Reader } from "./presented.js";
import { Resource } from "./resource.js";
import { policyOf, Question } from "./rule.js";
import { addedUp } from "./summaries.js";
import { ATTEMPTS, Connection, fitsAHeader, KeywardError, onlyKnown, ownKey, REFUND, TOKENS } from "./wire.js";

export { KeywardError, Refused };

/** @import * as Api from "./types.d.ts" */

// There a timer or a call ends with the request that started it, so requests cannot share one.
const IS_A_WORKER = globalThis.navigator?.userAgent === "Cloudflare-Workers";

/** @implements {Api.Keyward} */
export class Keyward {
  #connection;
  #backlog;
  #gate;
  #policy;
  #reader;

  /** @param {Api.Options} [options] */
  constructor(options = {}) {
    onlyKnown(options, ["url", "key", "timeoutMs", "maxConnections", "gather", "trustedProxies", "authSchemes", "queryKeys", "onError", "charge", "unreported"]);
    const { url, key, timeoutMs = 5000, maxConnections = 100, gather = !IS_A_WORKER, trustedProxies = [], authSchemes = [], queryKeys = false } = options;
    const report = reporter(options.onError ?? ((error) => console.error(`keyward: ${error.message}`)));
    this.#connection = new Connection(url, key, maxConnections);
    this.#backlog = new Backlog(this.#connection, checkedTimeout(timeoutMs), maxConnections);
    this.#gate = new Gate(new Gatherer(this.#connection, gather, maxConnections, report), this.#backlog, checkedTimeout(timeoutMs), report);
    this.#policy = policyOf(options);
    this.#reader = new Reader(trustedProxies, authSchemes, queryKeys, report);
  }

  /** @type {Api.Keyward["express"]} */
  express(rule = {}) {
    return forExpress(this.#gate, this.#reader, new Question(rule, this.#policy));
  }

  /** @type {Api.Keyward["guard"]} */
  guard(rule, handler) {
    return forFetch(this.#gate, this.#reader, new Question(rule, this.#policy, ["ip"]), rule.ip, handler);
  }

  /** @type {Api.Keyward["admit"]} */
  async admit(key, rule, work) {
    const question = new Question(rule, this.#policy, ["ip", "origin"]);
    const { caller, charge } = await this.#gate.verify({ ...question.fixed(), key, ip: rule.ip, origin: rule.origin }, question.policy).catch((error) => {
      if (error instanceof Refused) error.headers = question.headersOf(error);
      throw error;
    });
    try {
      const result = await work(caller);
      await charge.end();
      return result;
    } catch (error) {
      await charge.end({ status: 500 });
      throw error;
    }
  }

  /** @type {Api.Keyward["protectedResource"]} */
  protectedResource(url, options = {}) {
    onlyKnown(options, ["scopes", "issuer"]);
    // Only under FakeKeyward can a client have no URL.
    return new Resource(url, options.issuer ?? (this.#connection.url || "https://keyward.invalid"), options.scopes ?? []);
  }

  /** @type {Api.Keyward["close"]} */
  close() {
    return this.#backlog.close();
  }

  /** @type {Api.Keyward["findCustomer"]} */
  async findCustomer(externalId) {
    if (!externalId || typeof externalId !== "string") throw new TypeError("externalId must be a string, and not empty");
    /** @type {{tenants: Api.Tenant[]}} */
    const { tenants } = await this.#connection.repeated("GET /api/tenants", { query: { externalId } });
    return tenants[0] ?? null;
  }

  /** @type {Api.Keyward["findOrCreateCustomer"]} */
  async findOrCreateCustomer(externalId, fields = {}) {
    const found = await this.findCustomer(externalId);
    try {
      return found ?? await this.#connection.write("POST /api/tenants", { ...fields, name: fields.name ?? externalId.slice(0, 200), externalId });
    } catch (error) {
      const winner = error instanceof KeywardError && error.status === 409 && await this.findCustomer(externalId);
      if (!winner) throw error;
      return winner;
    }
  }

  /** @type {Api.Keyward["changePlan"]} */
  async changePlan(tenantId, tier, { idempotencyKey, at, ...rest } = {}) {
    if (!tier) throw new TypeError("tier must be a tier's id");
    if (at != null && rest.restartPeriod) throw new TypeError("Give at or restartPeriod, not both: a period can only be restarted now");
    const move = at == null ? { tier } : { nextTier: { tier, at } };
    return await this.#connection.write(`PATCH ${tenant(tenantId)}`, { ...rest, ...move }, await ownKey("plan", idempotencyKey));
  }

  /** @type {Api.Keyward["updateCustomer"]} */
  async updateCustomer(tenantId, { idempotencyKey, ...fields }) {
    return await this.#connection.write(`PATCH ${tenant(tenantId)}`, fields, await ownKey("customer", idempotencyKey));
  }

  /** @type {Api.Keyward["issueKey"]} */
  async issueKey(tenantId, fields = {}) {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      /** @type {Api.IssuedKey} */
      const issued = await this.#connection.write("POST /api/keys/create", { ...fields, tenantId: id(tenantId, "ten") });
      if (issued.key) return issued;
      // The first reply was lost, and a replay holds no secret. Nobody will ever have this key.
      await this.revokeKey(issued.id);
    }
    throw new KeywardError("Keyward's replies keep being lost. No key was issued");
  }

  /** @type {Api.Keyward["createToken"]} */
  async createToken(key, fields = {}) {
    if (!fitsAHeader(key)) throw new TypeError("key must be the customer's API key that the token is to stand for");
    onlyKnown(fields, ["scopes", "expiresIn", "subject", "allowedOrigins", "credits"]);
    // Read by name, since a copy would lose the restrictions that `fields` inherits.
    const { scopes, expiresIn, subject, allowedOrigins, credits } = fields;
    return await this.#connection.repeated(TOKENS, { body: { scopes, expiresIn, subject, allowedOrigins, credits }, key });
  }

  /** @type {Api.Keyward["revokeKey"]} */
  async revokeKey(keyId, options = {}) {
    return await this.#connection.repeated(`DELETE /api/keys/${id(keyId, "key")}`, { query: options });
  }

  /** @type {Api.Keyward["grant"]} */
  async grant(tenantId, limit, amount, { idempotencyKey, ...rest } = {}) {
    /** @type {{limits: Api.Limit[]}} */
    const { limits } = await this.#connection.write(`POST ${tenant(tenantId)}/grants`, { ...rest, limit, amount }, idempotencyKey);
    return limits;
  }

  /** @type {Api.Keyward["limits"]} */
  async limits(tenantId) {
    /** @type {{limits: Api.Limit[]}} */
    const { limits } = await this.#connection.repeated(`GET ${tenant(tenantId)}/limits`);
    return limits;
  }

  /** @type {Api.Keyward["portalLink"]} */
  async portalLink(tenantId, options) {
    // Only these are read, since `tenantIds.map(portalLink)` passes an index here.
    const given = Object.entries({ challenge: options?.challenge, user: options?.user, readOnly: options?.readOnly || null }).filter(([, value]) => value != null);
    const body = given.length ? Object.fromEntries(given) : undefined;
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      /** A replay holds no URL, and the lost link expires by itself. @type {{url: ?string}} */
      const { url } = await this.#connection.write(`POST ${tenant(tenantId)}/portal-link`, body);
      if (url) return url;
    }
    throw new KeywardError("Keyward's replies keep being lost");
  }

  /** @type {Api.Keyward["usage"]} */
  async usage(tenantId, days = {}) {
    return await this.#connection.repeated(`GET ${tenant(tenantId)}/usage`, { query: { ...days } });
  }

  /** @type {Api.Keyward["publish"]} */
  async publish(tenantId, type, data, { idempotencyKey, ...rest } = {}) {
    return await this.#connection.write("POST /api/events", { ...rest, tenantId: id(tenantId, "ten"), type, data }, await ownKey("event", idempotencyKey));
  }

  /** @type {Api.Keyward["chargeSummary"]} */
  async chargeSummary(tenantId, by, filters = {}) {
    const [line, query] = [`GET ${tenant(tenantId)}/charges/summary`, { ...checkedFilters(filters), by }];
    /** @type {(Api.ChargeSummary & {cursor: ?string})[]} */
    const parts = [];
    do parts.push(await this.#connection.repeated(line, { query: { ...query, cursor: parts.at(-1)?.cursor } }));
    while (parts.at(-1)?.cursor);
    return addedUp(parts);
  }

  /** @type {Api.Keyward["refund"]} */
  async refund(charge) {
    const started = performance.now();
    const age = () => "secondsAgo" in charge && { secondsAgo: charge.secondsAgo + Math.round(performance.now() - started) / 1000 };
    if (typeof charge !== "object") throw new TypeError("refund takes { receipt }, or { chargeId, secondsAgo } with key or keyId");
    return await this.#connection.repeated(REFUND, () => ({ body: { ...charge, ...age() } }));
  }

  /** @type {Api.Keyward["adjust"]} */
  async adjust(tenantId, credits, fields) {
    return await this.#connection.repeated(`POST ${tenant(tenantId)}/adjustments`, { body: { ...fields, credits } });
  }

  /** @type {Api.Keyward["addPack"]} */
  async addPack(tenantId, credits, fields) {
    return await this.#connection.repeated(`POST ${tenant(tenantId)}/packs`, { body: { ...fields, credits } });
  }

  /** @type {Api.Keyward["packs"]} */
  async packs(tenantId) {
    /** @type {{packs: Api.Pack[]}} */
    const { packs } = await this.#connection.repeated(`GET ${tenant(tenantId)}/packs`);
    return packs;
  }

  /** @type {Api.Keyward["withdrawPack"]} */
  async withdrawPack(tenantId, packId) {
    return await this.#connection.repeated(`DELETE ${tenant(tenantId)}/packs/${id(packId, "pack")}`);
  }

  /** @type {Api.Keyward["customers"]} */
  customers() {
    return this.#connection.list("/api/tenants", "tenants", {});
  }

  /** @type {Api.Keyward["keys"]} */
  keys(tenantId, options = {}) {
    return this.#connection.list("/api/keys", "keys", { ...options, tenantId: id(tenantId, "ten"), total: false });
  }

  /** @type {Api.Keyward["allUsage"]} */
  allUsage(days = {}) {
    return this.#connection.list("/api/usage", "tenants", { ...days });
  }

  /** @type {Api.Keyward["charges"]} */
  charges(tenantId, filters = {}) {
    return this.#connection.list(`${tenant(tenantId)}/charges`, "charges", checkedFilters(filters));
  }

  /** @type {Api.Keyward["adjustments"]} */
  adjustments(tenantId, days = {}) {
    return this.#connection.list(`${tenant(tenantId)}/adjustments`, "adjustments", { ...days });
  }

  /** @type {Api.Keyward["statements"]} */
  statements(tenantId) {
    return this.#connection.list(`${tenant(tenantId)}/statements`, "statements", {});
  }
}

/** @param {Api.ChargeFilters} filters */
const checkedFilters = (filters) => ({ ...filters, keyId: filters.keyId == null ? undefined : id(filters.keyId, "key") });

/** @param {string} tenantId */
const tenant = (tenantId) => `/api/tenants/${id(tenantId, "ten")}`;
