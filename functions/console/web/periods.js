// Ranges of days, in UTC, and the control that chooses one.

import { call } from "./api.js";
import { segments } from "./dom.js";
import { now } from "./session.js";

/** @typedef {{from?: string, to?: string}} Range With neither, it is this billing month. */

export const DAY = 86_400_000;
export const SHORT_DATE = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric", timeZone: "UTC" });
export const LONG_DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeZone: "UTC" });

/** @param {number} millis */
export const dayOf = (millis) => new Date(millis).toISOString().slice(0, 10);

/** This many days, ending today. @param {number} count */
export const lastDays = (count) => ({ from: dayOf(now() - (count - 1) * DAY), to: dayOf(now()) });

/** A customer's own, or for staff that of `tenantId`. @param {string | undefined} tenantId @param {Range} query */
export const usageHistory = (tenantId, query) =>
  call(tenantId ? "GET /api/tenants/{id}/usage" : "GET /v1/account/usage/daily", { id: tenantId, query });

/**
 * Offers this billing month and the last, and then `others`.
 * @param {string | undefined} tenantId
 * @param {Record<string, Range>} others By label.
 */
export function periodChoice(tenantId, others) {
  const labels = {
    current: "This billing month",
    previous: "Last billing month",
    ...Object.fromEntries(Object.keys(others).map((label) => [label, label])),
  };
  const choice = segments("Period", /** @type {Record<string, string>} */ (labels));
  /** @returns {Promise<Range>} */
  async function range() {
    if (choice.value() !== "previous") return others[choice.value()] ?? {};
    // With only an end, the API starts at the beginning of that billing month.
    return { to: dayOf(Date.parse((await usageHistory(tenantId, {})).from) - DAY) };
  }
  return { ...choice, range };
}
