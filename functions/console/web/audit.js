// The audit log.

import { call, isAdmin } from "./api.js";
import { badge, code, div, field, h, heading, select, when } from "./dom.js";
import { pagedTable } from "./views.js";

/** @typedef {{at: number, type: string, code?: string, tenantId: ?string, keyId: ?string, actor: ?string, ip: ?string, route: ?string, count: number}} Entry */

const TYPES = ["auth.failed", "key.created", "key.updated", "key.rotated", "key.revoked", "key.imported", "key.webhook_secret_rotated", "tenant.created", "tenant.updated"];

/** @param {string} id */
const short = (id) => h("code", { title: id }, id.length > 14 ? `${id.slice(0, 12)}…` : id);

/** @param {string} [about] The id of a key or a tenant. */
export function auditPage(about = "") {
  const type = select({ "": "All", ...Object.fromEntries(TYPES.map((each) => [each, each])) });
  const subject = h("input", { type: "search", value: about, placeholder: isAdmin() ? "key_… or ten_…" : "key_…", spellcheck: "false" });
  const table = pagedTable({
    Time: (/** @type {Entry} */ entry) => when(entry.at),
    Event: (entry) => [badge(entry.type, entry.code ? "bad" : ""), entry.count > 1 && `×${entry.count}`, entry.code && h("small", {}, entry.code)],
    Key: (entry) => entry.keyId && (/^(key|auth)\./.test(entry.type) ? h("a", { href: `#/keys/${entry.keyId}` }, short(entry.keyId)) : short(entry.keyId)),
    By: (entry) => entry.actor ? short(entry.actor) : h("span", { class: "soft" }, "Unknown"),
    Request: (entry) => [entry.route && code(entry.route), entry.ip && h("small", {}, entry.ip)],
  }, async (cursor) => {
    const id = subject.value.trim();
    const query = { cursor, type: type.value, [isAdmin() && id.startsWith("ten_") ? "tenantId" : "keyId"]: id };
    const page = await call(isAdmin() ? "GET /api/audit" : "GET /v1/audit/logs", { query });
    return { ...page, rows: page.entries };
  }, "No entries match. They are kept for 90 days.");
  for (const control of [type, subject]) control.addEventListener("change", table.restart);
  const filters = div("row filters", field("Type", type), field(isAdmin() ? "Key or tenant id" : "Key id", subject));
  return Promise.resolve([heading("Audit log"), div("card stack", filters, table.element)]);
}
