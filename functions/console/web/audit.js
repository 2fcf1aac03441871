// The audit log.

import { call } from "./api.js";
import { code, div, field, h, heading, select, when } from "./dom.js";
import { keyLink, shortId, tenantLink } from "./links.js";
import { isStaff, viewer } from "./session.js";
import { empty, loaded, pagedTable, table } from "./views.js";
import { capitalised, eventName, fieldName, planName, reason } from "./words.js";

/** @import {Child} from "./dom.js" */
/** @import {AuditEntry} from "./openapi.d.ts" */
/** @typedef {import("./api.js").Query<"GET /api/audit">} Query */

const TYPES = [
  "auth.failed",
  "key.created",
  "key.updated",
  "key.rotated",
  "key.revoked",
  "endpoint.created",
  "endpoint.updated",
  "endpoint.deleted",
  "endpoint.replayed",
  "tenant.updated",
  "tenant.granted",
  "tenant.adjusted",
  "pack.added",
  "pack.withdrawn",
  "connection.created",
  "portal_session.created",
];
const STAFF_TYPES = [
  "key.imported",
  "tenant.created",
  "tenant.erased",
  "tier.created",
  "tier.updated",
  "settings.updated",
  "lockout.started",
  "lockout.cleared",
  "staff_session.created",
];
const MOST_SHOWN = 160;

/** @param {Query} query */
const read = (query) => call(isStaff() ? "GET /api/audit" : "GET /v1/audit/logs", { query });

/** A customer can look up only API keys, and a refusal may be another kind of credential's. @param {AuditEntry} entry */
const keyOf = ({ keyId, type }) => keyId && (type.startsWith("key.") || type === "auth.failed") && keyLink(keyId);

/** @param {AuditEntry} entry */
const why = (entry) =>
  `${capitalised(reason(entry))}${entry.count > 1 ? ` (${entry.count.toLocaleString()} times)` : ""}`;

/** A customer is shown neither the staff's routes nor the IP addresses that staff work from. @param {AuditEntry} entry */
function request({ ip, route, type }) {
  const [isRefusal, isStaffs] = [type === "auth.failed", /^\w+ \/api\/(keys|tenants)\b/.test(route ?? "")];
  return [
    ip && (isStaff() || isRefusal || !isStaffs) && code(ip),
    route && (isStaff() || (isRefusal && !isStaffs)) && h("small", {}, route),
  ];
}

/** @param {string} name @param {unknown} value @returns {Child} */
function shown(name, value) {
  if (value === null || (Array.isArray(value) && !value.length)) return "none";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number") return name.endsWith("At") ? when(value) : value.toLocaleString();
  if (typeof value === "string" && /^(tier|defaultTier)$/.test(name)) return planName(value);
  if (name === "limits" && !Array.isArray(value)) {
    return Object.entries(value ?? {}).map(([limit, max]) => `${limit} ${max.toLocaleString()}`).join(", ") ||
      "as in the plan";
  }
  const isList = Array.isArray(value) && value.every((each) => typeof each === "string");
  const text = typeof value === "string" ? value : isList ? value.join(", ") : JSON.stringify(value);
  return text.length > MOST_SHOWN ? h("details", {}, h("summary", {}, `${text.slice(0, 40)}…`), code(text)) : text;
}

/** @param {AuditEntry} entry @returns {Child[]} */
function what(entry) {
  const changes = Object.entries(entry.changes ?? {}).map(([name, { from, to }]) =>
    h("small", {}, `${fieldName(name)}: `, h("del", {}, shown(name, from)), " → ", h("ins", {}, shown(name, to)))
  );
  const subject = entry.subject?.startsWith("ep_")
    ? h("a", { href: `#/endpoints/${entry.subject}`, class: "quiet" }, shortId(entry.subject))
    : entry.subject;
  const detail = entry.code ? why(entry) : subject;
  return [
    h("b", { class: entry.code && "error", title: isStaff() && entry.type }, eventName(entry.type)),
    detail && h("small", {}, detail),
    ...changes,
  ];
}

/** A customer is told only of its own portal's users. @param {AuditEntry} entry @returns {Child[]} */
function by({ actor, person, personType, openedBy }) {
  if (!isStaff()) return [person];
  if (openedBy) return [person, h("small", {}, `A portal that ${openedBy} opened`)];
  if (person) {
    return [
      person,
      h("small", {}, { staff: "Staff", portal: "Customer's portal", command: "Command line" }[personType ?? "staff"]),
    ];
  }
  return [
    actor?.startsWith("key_") ? keyLink(actor) : actor ? "Command line" : h("span", { class: "soft" }, "Unknown"),
  ];
}

const keptFor = () => (viewer().auditRetentionDays === 1 ? "24 hours" : `${viewer().auditRetentionDays} days`);

/** The last few refused requests of one key, one customer, or all. @param {Query} of */
export function refusals(of) {
  return loaded(async () => {
    const { entries } = await read({ ...of, type: "auth.failed", limit: "5" });
    if (!entries.length) {
      return [empty(`No refusals in the last ${keptFor()}`, "Requests over a limit are not listed here.")];
    }
    return [
      table({
        Time: (entry) => when(entry.at),
        ...(!of.keyId && !of.tenantId && { Customer: (entry) => entry.tenantId && tenantLink(entry.tenantId) }),
        ...(!of.keyId && { Key: keyOf }),
        Reason: why,
        Request: request,
      }, entries),
    ];
  }).element;
}

/** @param {string} [about] The id of a key or a customer, or an IP address. */
export function auditPage(about = "") {
  const isId = /^(key|ten)_/.test(about);
  const types = [...TYPES, ...(isStaff() ? STAFF_TYPES : [])].map((each) => [each, eventName(each)]).sort((a, b) =>
    a[1].localeCompare(b[1])
  );
  const type = select({ "": "All", ...Object.fromEntries(types) });
  const subject = h("input", {
    type: "search",
    value: isId ? about : "",
    placeholder: isStaff() ? "key_… or ten_…" : "key_…",
    spellcheck: "false",
  });
  const ip = h("input", {
    type: "search",
    value: isId ? "" : new URLSearchParams(`ip=${about}`).get("ip") ?? "",
    placeholder: "203.0.113.7",
    spellcheck: "false",
  });
  const person = h("input", { type: "search", placeholder: "The whole name", spellcheck: "false" });
  const [from, to] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const list = pagedTable({
    Time: (/** @type {AuditEntry} */ entry) => when(entry.at),
    Event: what,
    [isStaff() ? "Customer and key" : "Key"]: (
      entry,
    ) => [isStaff() && entry.tenantId && tenantLink(entry.tenantId), h("div", {}, keyOf(entry))],
    By: by,
    Request: request,
  }, async (cursor) => {
    const id = subject.value.trim();
    const page = await read({
      cursor,
      limit: "25",
      type: type.value,
      [isStaff() && id.startsWith("ten_") ? "tenantId" : "keyId"]: id,
      person: person.value.trim(),
      ip: ip.value.trim(),
      from: from.value && String(Date.parse(`${from.value}T00:00:00`)),
      to: to.value && String(Date.parse(`${to.value}T23:59:59.999`)),
    });
    // To a customer, a link and the session that it starts are one sign-in.
    return { ...page, rows: page.entries.filter((entry) => isStaff() || !/^(portal|consent)_link\./.test(entry.type)) };
  }, () => empty("No entries match", `They are kept for ${keptFor()}.`));
  for (const control of [type, subject, person, ip, from, to]) control.addEventListener("change", list.restart);
  const filters = [
    field("Event", type),
    field(isStaff() ? "Key or customer id" : "Key id", subject),
    field("Person", person),
    field("IP address", ip),
    field("From", from),
    field("To", to),
  ];
  return [
    heading(isStaff() ? "Audit log" : "Activity"),
    div("card stack", div("row filters wide", ...filters), list.element),
  ];
}
