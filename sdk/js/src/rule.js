// What a route asks of its caller, and which of its responses are charged for.

import { id } from "./ids.js";
import { checkedScopes, checkedUrl, Resource } from "./resource.js";
import { onlyKnown } from "./wire.js";

/** @import {Policy, RuleFor} from "./types.d.ts" */
/** @typedef {{scopes: string[], feature?: string, route?: string, public: boolean, cost: number, estimate: boolean, tag?: string, keyId?: string, count?: false, resource?: string}} Asked What verify takes. */

const MAX_COST = 1_000_000_000;
export const LONGEST_TAG = 64;

/** @template Incoming */
export class Question {
  /** @type {Asked} */
  #asked;
  /** @type {[string, (request: Incoming) => unknown][]} */
  #functions = [];
  /** @type {Resource | undefined} */
  #resource;

  /**
   * A mistake in the rule throws now, and not at the first request.
   * @param {RuleFor<Incoming>} rule @param {Required<Policy>} defaults @param {string[]} [others] The fields that the caller reads itself.
   */
  constructor(rule, defaults, others = []) {
    onlyKnown(rule, ["scopes", "feature", "cost", "estimate", "public", "route", "tag", "keyId", "count", "resource", "charge", "unreported", ...others]);
    // Read by name, since a copy would lose the fields that a rule inherits.
    const { feature, cost, estimate, route, tag, keyId, resource, count = true } = rule;
    const scopes = "scopes" in rule ? rule.scopes : [];
    if (feature != null && !(feature && typeof feature === "string")) throw new TypeError("feature must be a feature's name");
    if (!Array.isArray(scopes) || !scopes.every((scope) => scope && typeof scope === "string")) throw new TypeError("scopes must be a list of strings");
    if (cost !== undefined && estimate !== undefined) throw new TypeError("Give cost or estimate, not both");
    if (typeof count !== "boolean") throw new TypeError("count must be true or false");
    if (!count && estimate !== undefined) throw new TypeError("A rule with count: false makes no charge, so it takes no estimate");
    this.#asked = { scopes: [...scopes], feature, route, public: rule.public === true, cost: 1, estimate: estimate !== undefined, ...(!count && { count }) };
    if (resource instanceof Resource) {
      checkedScopes(scopes);
      [this.#resource, this.#asked.resource] = [resource, resource.url];
    } else if (resource !== undefined) this.#asked.resource = checkedUrl("resource", resource);
    for (const [name, value] of Object.entries(estimate === undefined ? { cost: cost ?? 1, tag, keyId } : { estimate, tag, keyId })) {
      if (typeof value === "function") this.#functions.push([name, value]);
      else Object.assign(this.#asked, field(name, value));
    }
    this.policy = policyOf(rule, defaults);
    this.isEstimate = this.#asked.estimate;
    /** Whether what happens to the response can change the cost. */
    this.awaitsTheEnd = count && (this.isEstimate || this.policy.charge !== "all");
  }

  /** What to ask about this request. @param {Incoming} request @returns {Promise<Asked>} */
  async about(request) {
    const asked = { ...this.#asked };
    for (const [name, of] of this.#functions) Object.assign(asked, field(name, await of(request)));
    return asked;
  }

  /** A refusal's headers, with the challenge of the rule's protected resource. @param {{status: number, code: string, headers: Record<string, string>}} refusal */
  headersOf(refusal) {
    return { ...refusal.headers, ...this.#resource?.challenge(refusal, this.#asked.scopes) };
  }

  /** What to ask where there is no request. */
  fixed() {
    if (this.#functions.length) throw new TypeError(`admit has no request to give to a function. Give ${this.#functions[0][0]} itself`);
    return this.#asked;
  }
}

/** @param {Policy} options @param {Required<Policy>} [defaults] @returns {Required<Policy>} */
export function policyOf(options, defaults = { charge: "all", unreported: "zero" }) {
  const { charge = defaults.charge, unreported = defaults.unreported } = options;
  if (!["all", "served", "success"].includes(charge)) throw new TypeError('charge must be "all", "served" or "success"');
  if (!["zero", "estimate"].includes(unreported)) throw new TypeError('unreported must be "zero" or "estimate"');
  return { charge, unreported };
}

/** @param {string} name @param {unknown} value @param {number} least */
export function credits(name, value, least) {
  if (typeof value !== "number" || !Number.isInteger(value) || value < least || value > MAX_COST) {
    throw new RangeError(`${name} must be a whole number from ${least} to ${MAX_COST}`);
  }
  return value;
}

/** A cost, an estimate, a key's id or a tag, as verify takes it. @param {string} name @param {unknown} value */
function field(name, value) {
  if (name === "keyId") return value == null || value === "" ? {} : { keyId: id(value, "key") };
  if (name !== "tag") return { cost: credits(name, value, name === "estimate" ? 1 : 0) };
  if (value != null && typeof value !== "string") throw new TypeError("tag must be a string");
  // A tag may come from the client. A lone surrogate is not JSON to Keyward.
  return value ? { tag: [...value.slice(0, 2 * LONGEST_TAG)].slice(0, LONGEST_TAG).join("").replace(/\p{Surrogate}/gu, "?") } : {};
}
