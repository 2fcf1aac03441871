// The list of keys, and one key's page.

import { call, isAdmin, keyPath, now } from "./api.js";
import { chart } from "./chart.js";
import { badge, button, card, code, div, facts, field, h, heading, select, when } from "./dom.js";
import { createKey, editKey, nameOf, revokeKey, rotateKey } from "./key_forms.js";
import { loaded, pagedTable } from "./views.js";
import { webhooks } from "./webhooks.js";

/** @typedef {import("./api.js").Key} Key */

const ROTATE_AFTER = 90 * 86400 * 1000;
const STATUSES = { "": "All but revoked", active: "Active", rotated: "Rotated", expired: "Expired", revoked: "Revoked" };

/** @param {Key} key */
const isOld = (key) => key.status === "active" && key.createdAt !== null && now() - key.createdAt > ROTATE_AFTER;

/** @param {Key} key */
const badges = (key) => h("span", {}, badge(key.status), key.source === "env" && badge("static"), isOld(key) && badge("over 90 days", "warn"));

/** The table of keys, and the button that adds one. @param {import("./api.js").Tenant} [tenant] */
export function keyList(tenant) {
  const status = select(STATUSES);
  const table = pagedTable({
    Name: (/** @type {Key} */ key) => [h("a", { href: `#/keys/${key.id}` }, nameOf(key)), h("small", {}, key.tier)],
    Key: (key) => code(key.key),
    Status: badges,
    "Last used": (key) => when(key.lastUsedAt),
    Created: (key) => when(key.createdAt, "In settings"),
  }, async (cursor) => {
    const query = { cursor, limit: "100", status: status.value, tenantId: tenant?.id };
    const page = await call(isAdmin() ? "GET /api/keys" : "GET /v1/auth/api-keys", { query });
    return { ...page, rows: page.keys };
  }, "No keys here yet.");
  status.addEventListener("change", table.restart);
  const create = button("Create key", async () => (await createKey(tenant)) && table.restart(), "primary");
  return { create, content: [div("row filters", field("Status", status)), table.element] };
}

export function keysPage() {
  const { create, content } = keyList();
  return Promise.resolve([heading("API keys", create), div("card stack", ...content)]);
}

/** @param {string} id @param {() => void} refresh */
export async function keyPage(id, refresh) {
  const key = /** @type {Key} */ (await call(`GET ${keyPath(id)}`));
  const changeable = key.source === "store" && key.status !== "revoked";
  const rotatable = changeable && isAdmin() && key.status === "active" && !key.scopes.includes("*");
  const rotate = async () => {
    const successor = await rotateKey(key);
    if (successor) location.hash = `#/keys/${successor.id}`;
  };
  const usage = loaded(async () => chart(await (isAdmin() ? call(`GET ${keyPath(id)}/usage`) : call("GET /v1/account/usage", { query: { keyId: id } }))));
  return [
    heading(
      nameOf(key),
      changeable && button("Edit", async () => (await editKey(key)) && refresh()),
      rotatable && button("Rotate", rotate),
      changeable && button("Revoke", async () => (await revokeKey(key)) && refresh(), "danger"),
    ),
    isOld(key) && h("p", { class: "note" }, "This key is over 90 days old. Replace it, and revoke it once it has gone quiet."),
    card("Details", h("a", { href: `#/audit/${key.id}` }, "Audit log"), facts({
      Key: code(key.key),
      Status: badges(key),
      "Last used": when(key.lastUsedAt),
      Created: when(key.createdAt, "In settings"),
      Tier: key.rateLimit ? `${key.tier}, ${key.rateLimit.toLocaleString()} a minute` : key.tier,
      Expires: when(key.expiresAt),
      "IP allowlist": key.ipAllowlist.length ? code(key.ipAllowlist.join(", ")) : "Any address",
      Credits: key.credits && key.credits.remaining.toLocaleString(),
      Tenant: isAdmin() && h("a", { href: `#/tenants/${key.tenantId}` }, code(key.tenantId)),
    }), div("roomy", facts({
      Id: code(key.id),
      Scopes: key.scopes.length ? h("span", {}, ...key.scopes.map((scope) => badge(scope))) : "None",
    }))),
    card("Last 24 hours", null, usage.element),
    webhooks(key, changeable, refresh),
  ];
}
