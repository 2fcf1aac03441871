// The API's terms, in the words of people who do not know them.

import { isStaff, viewer } from "./session.js";

/** @import {Limit} from "./openapi.d.ts" */

/** @param {string} text */
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {number} count @param {string} noun Plural. */
export const counted = (count, noun) => `${count.toLocaleString()} ${count === 1 ? noun.replace(/s$/, "") : noun}`;

/** With its sign, as in +5. @param {number} amount */
export const signed = (amount) => amount.toLocaleString(undefined, { signDisplay: "exceptZero" });

export const scopesWord = () => (isStaff() ? "Scopes" : "Permissions");

/** @param {string} tier */
export const planName = (tier) => (isCustom(tier) ? viewer().customTiers[tier] : capitalised(tier));

/** @param {string} tier */
export const isCustom = (tier) => Object.hasOwn(viewer().customTiers, tier);

/** @param {string} per */
export const perWords = (per) => (per === "total" ? "in all" : per === "hour" ? "an hour" : `a ${per}`);

/** @param {Pick<Limit, "max" | "unit" | "per" | "feature">} limit */
export const limitWords = ({ max, unit = "requests", per, feature }) =>
  `${counted(max, unit)} ${perWords(per)}${feature ? ` for ${feature}` : ""}`;

/** Why a request was refused, as a clause. @param {{code?: ?string, ip?: ?string, subject?: ?string}} refusal */
export function reason({ code, ip, subject }) {
  /** @type {Record<string, string>} */
  const reasons = {
    API_KEY_INVALID: "the key was wrong",
    API_KEY_REVOKED: "the key has been revoked",
    API_KEY_EXPIRED: "the key has expired",
    KEY_DISABLED: "the key is suspended",
    TENANT_DISABLED: "the account is suspended, or its trial has ended",
    PAYMENT_REQUIRED: "a payment is due",
    IP_NOT_ALLOWED: ip
      ? `${ip} is not on the IP allowlist`
      : "there is an IP allowlist, and the client's IP address is not known",
    INSUFFICIENT_SCOPE: `the key lacks ${
      subject ? `the permission${subject.includes(" ") ? "s" : ""} ${subject.replaceAll(" ", ", ")}` : "a permission"
    }`,
    FEATURE_NOT_IN_TIER: `the plan does not include ${subject ?? "that feature"}`,
    QUOTA_EXCEEDED: "the plan's quota is used up",
    CREDITS_EXHAUSTED: "the key's own credits are used up",
    RATE_LIMIT_EXCEEDED: "a rate limit has been reached",
    AUTH_RATE_LIMITED: `${ip ?? "the IP address"} is locked out after too many failed attempts`,
    ORIGIN_NOT_ALLOWED: "the page that sent it is not on one of the key's websites",
    SIGN_IN_REFUSED: "the sign-in was refused",
    ADMIN_REQUIRED: "this key may not do that",
    WRONG_CREDENTIAL: "the request needs another kind of key",
    REQUEST_SIGNATURE_INVALID: "the request's signature was wrong",
  };
  return reasons[code ?? ""] ?? code ?? "";
}

/** @type {Record<string, string>} */
const EVENTS = {
  "auth.failed": "Request refused",
  "tenant.granted": "Topped up",
  "pack.added": "Added a pack",
  "pack.withdrawn": "Withdrew a pack",
  "tenant.adjusted": "Adjusted the bill",
  "connection.created": "Application connected",
  "connection.revoked": "Application disconnected",
  "portal_session.created": "Signed in",
  "portal_session.revoked": "Signed out",
  "staff_session.created": "Staff signed in",
  "staff_session.revoked": "Staff session ended",
  "key.webhook_secret_rotated": "Webhook secret rotated",
};

/** @param {string} type */
export const eventName = (type) =>
  EVENTS[type] ??
    capitalised(
      type.replace(/^tenant/, isStaff() ? "customer" : "account").replace(/^tier/, "plan").replace(/[._]/g, " "),
    );

/** @type {Record<string, string>} */
const FIELDS = {
  tier: "Plan",
  defaultTier: "Default plan",
  disabled: "Suspended",
  ipAllowlist: "IP allowlist",
  expiresAt: "Expires",
  url: "URL",
  ip: "IP address",
  allowedOrigins: "Websites",
  eventTypes: "Events",
};

/** @param {string} field */
export function fieldName(field) {
  const spaced = field.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`).replace(" url", " URL");
  return field === "scopes" ? scopesWord() : FIELDS[field] ?? capitalised(spaced);
}
