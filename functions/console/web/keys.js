// The list of keys, and one key's page.

import { call, readKey } from "./api.js";
import { refusals } from "./audit.js";
import { chart } from "./chart.js";
import { diagnosis } from "./diagnosis.js";
import { badge, button, card, code, div, facts, field, h, heading, select, trail, when } from "./dom.js";
import { createKey, editKey, rotateKey, suspendKey } from "./key_forms.js";
import { keyWebhook } from "./key_webhook.js";
import { keyName, tenantLink } from "./links.js";
import { revokeKey } from "./revoke_form.js";
import { isStaff, may, now, offers } from "./session.js";
import { empty, loaded, pagedTable } from "./views.js";
import { planName, scopesWord } from "./words.js";

/** @import {HourUsage, KeyRecord, TenantRecord} from "./openapi.d.ts" */

const ROTATE_AFTER = 90 * 86400 * 1000;
const STATUSES = {
  "": "All but revoked",
  active: "Active",
  rotated: "Rotated",
  disabled: "Suspended",
  expired: "Expired",
  revoked: "Revoked",
};
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });

/** @param {KeyRecord} key */
const isOld = (key) => key.status === "active" && now() - (key.createdAt ?? Infinity) > ROTATE_AFTER;

/** @param {KeyRecord} key */
const badges = (key) =>
  h(
    "span",
    {},
    badge(key.status === "disabled" ? "suspended" : key.status),
    key.source === "env" && badge("static"),
    key.allowedOrigins && badge("public"),
    isOld(key) && badge("over 90 days", "warn"),
  );

/** @param {boolean} withCustomer @returns {import("./views.js").Columns<KeyRecord>} */
export const keyColumns = (withCustomer) => ({
  Name: (key) => h("a", { href: `#/keys/${key.id}` }, keyName(key)),
  ...(withCustomer &&
    { Customer: (key) => (key.role ? h("span", { class: "soft" }, `Admin (${key.role})`) : tenantLink(key.tenantId)) }),
  Key: (key) => code(key.prefix ? `${key.prefix}…` : key.key),
  Status: badges,
  "Last used": (key) => when(key.lastUsedAt),
});

/** The table of keys, and the button that adds one. @param {TenantRecord} [tenant] */
export function keyList(tenant) {
  const status = select(STATUSES);
  const table = pagedTable(
    keyColumns(isStaff() && !tenant),
    async (cursor) => {
      const query = { cursor, limit: tenant ? "10" : "25", total: "false", status: status.value, tenantId: tenant?.id };
      const page = await call(isStaff() ? "GET /api/keys" : "GET /v1/auth/api-keys", { query });
      return { ...page, rows: page.keys };
    },
    () => (status.value
      ? empty("No keys have this status")
      : empty("No keys yet", "A program sends its key with each request to the API.")),
  );
  status.addEventListener("change", table.restart);
  const create = button(
    "Create key",
    async () => (await createKey(tenant)) && table.restart(),
    tenant ? "" : "primary",
  );
  return { create, content: [div("row filters", field("Status", status)), table.element] };
}

export function keysPage() {
  const { create, content } = keyList();
  return [heading("API keys", may("createKeys") && create), div("card stack", ...content)];
}

/** @param {string} id @param {() => void} refresh */
export async function keyPage(id, refresh) {
  const key = await readKey(id, true);
  const isRevoked = key.status === "revoked";
  const isBeyondReach = !isStaff() && !isRevoked && may("createKeys") && !offers(key, "revoke");
  const revoke = async () => (await revokeKey(key)) && refresh();
  const rotate = async () => {
    const successor = await rotateKey(key);
    if (successor) location.hash = `#/keys/${successor.id}`;
  };
  const usage = isStaff()
    ? call("GET /api/keys/{key}/usage", { id })
    : call("GET /v1/account/usage", { query: { keyId: id } });
  return [
    trail("keys", "API keys"),
    heading(
      [keyName(key), badges(key)],
      offers(key, "edit") && button("Edit", async () => (await editKey(key)) && refresh()),
      offers(key, "rotate") && button("Rotate", rotate),
      offers(key, "suspend") &&
        button(key.disabled ? "Resume" : "Suspend", async () => (await suspendKey(key)) && refresh()),
      offers(key, "revoke") && button("Revoke", revoke, "danger"),
      offers(key, "cascade") && isRevoked && button("Revoke what it created", revoke),
    ),
    isStaff() && !key.role && card("Does it work?", null, diagnosis(key, usage)),
    !isStaff() && key.status === "disabled" &&
    h("p", { class: "note" }, "This key is suspended, so its requests are refused. Ask support about it."),
    isBeyondReach &&
    h("p", { class: "note" }, "This key has permissions that you cannot give. Ask support to change or revoke it."),
    offers(key, "rotate") && isOld(key) &&
    h("p", { class: "note" }, "This key is over 90 days old. Rotate it to get a new one."),
    card(
      "Details",
      may("readAudit") && h("a", { href: `#/audit/${key.id}` }, isStaff() ? "Audit log" : "Activity"),
      details(key),
    ),
    card("Last 24 hours", null, loaded(async () => lastHours((await usage).requests.hourly)).element),
    may("readAudit") && card("Recent refusals", null, refusals({ keyId: id })),
    may("readEndpoints") && keyWebhook(key, refresh),
  ];
}

/** @param {KeyRecord} key */
const details = (key) =>
  facts({
    Key: code(key.prefix ? `${key.prefix}…${key.key.split("***").at(-1)}` : key.key),
    Customer: isStaff() && !key.role && tenantLink(key.tenantId),
    Plan: isStaff() && !key.role && planName(key.tier),
    Role: key.role,
    "Last used": when(key.lastUsedAt),
    Created: when(key.createdAt, "In settings"),
    Expires: when(key.expiresAt),
    Websites: key.allowedOrigins && code(key.allowedOrigins.join(", ")),
    "Rate limit": key.rateLimit && `${key.rateLimit.toLocaleString()} a minute`,
    "Credits left": key.credits && key.credits.remaining.toLocaleString(),
    "IP allowlist": key.ipAllowlist.length ? code(key.ipAllowlist.join(", ")) : "Any IP address",
    [scopesWord()]: !key.role && (key.scopes.length ? code(key.scopes.join(", ")) : "None"),
    "Not in the plan": key.withheldScopes && code(key.withheldScopes.join(", ")),
    Id: code(key.id),
  });

/** @param {HourUsage[]} hours */
function lastHours(hours) {
  const columns = hours.map((hour) => ({
    label: CLOCK.format(hour.hour),
    values: [hour.requests, hour.failures, hour.rateLimitRejections],
  }));
  if (columns.every(({ values }) => values.every((value) => !value))) {
    return [empty("No requests in the last 24 hours")];
  }
  return chart("Requests in each hour", ["passed", "refused", "over a limit"], columns);
}
