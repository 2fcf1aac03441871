// A customer's billed requests: the list, its sums, and its CSV.

import { call } from "./api.js";
import { adjustmentsOf } from "./billing.js";
import { saveAsCsv } from "./csv.js";
import { badge, button, code, div, field, h, heading, messageOf, segments, select, toast, when } from "./dom.js";
import { isNetwork } from "./fields.js";
import { keyLink } from "./links.js";
import { dayOf, lastDays, periodChoice } from "./periods.js";
import { correct, fullName, isAdjusted, referencesSince } from "./refund_form.js";
import { now, offers } from "./session.js";
import { bar } from "./usage.js";
import { empty, gather, loaded, pagedTable, table } from "./views.js";
import { counted, signed } from "./words.js";

/** @import {ChargeGroup, ChargeRecord, TenantRecord} from "./openapi.d.ts" */
/** @typedef {import("./api.js").Query<"GET /v1/account/charges">} Query */

const SEARCHES = { chargeId: "Charge id", route: "Route", ip: "IP address", tag: "Tag", keyId: "Key id" };
const VIEWS = { list: "Each request", route: "By route", ip: "By IP address", key: "By key", tag: "By tag" };
const MOST_IN_A_FILE = 20_000;
const REFUND_TAKES = 120_000;

export function requestsPage() {
  const later = h(
    "p",
    { class: "soft" },
    "A correction after a request's first hour is listed under ",
    h("a", { href: "#/billing" }, "Billing"),
    ", as an adjustment.",
  );
  return [heading("Requests"), later, div("card stack", ...requests())];
}

/** @param {TenantRecord} [tenant] For staff. */
export function requests(tenant) {
  const [filters, view] = [filterControls(tenant?.id), segments("View", VIEWS)];
  const list = chargeList(tenant, filters.query);
  const download = button("Download CSV", async () => {
    download.disabled = true;
    await filters.query().then((query) => save(tenant?.id, query)).catch((error) => toast(messageOf(error)));
    download.disabled = false;
  });
  const sums = loaded(async () => {
    const by = view.value();
    if (by === "list") return [];
    return summary(tenant?.id, by, await filters.query(), (value) => {
      filters.search(by === "key" ? "keyId" : by, value);
      view.choose("list");
      update();
    });
  });
  function update() {
    list.element.hidden = view.value() !== "list";
    if (!list.element.hidden) list.restart();
    sums.reload();
  }
  for (const control of [filters.element, view.element]) control.addEventListener("change", update);
  return [filters.element, div("row spread divided", view.element, download), list.element, sums.element];
}

/** @param {string | undefined} tenantId */
function filterControls(tenantId) {
  const period = periodChoice(tenantId, { "90 days": lastDays(90) });
  const [by, day] = [select(SEARCHES), h("input", { type: "date", max: dayOf(now()) })];
  const text = h("input", { type: "search", placeholder: "Exact match", spellcheck: "false" });
  text.addEventListener("input", () => {
    const typed = text.value.trim();
    by.value = isNetwork(typed) && !typed.includes("/")
      ? "ip"
      : typed.startsWith("key_")
      ? "keyId"
      : /^[A-Z]+ \//.test(typed)
      ? "route"
      : by.value;
  });
  period.element.addEventListener("change", () => day.value = "");
  day.addEventListener("change", () => period.choose(day.value ? "" : "current"));
  return {
    element: div(
      "stack",
      period.element,
      div("row filters wide", field("Search by", by), field("Search for", text), field("Only this day, UTC", day)),
    ),
    /** @returns {Promise<Query>} */
    query: async () => ({
      ...(day.value ? { from: day.value, to: day.value } : await period.range()),
      [by.value]: text.value.trim(),
    }),
    /** @param {keyof SEARCHES} name @param {string} value */
    search: (name, value) => [by.value, text.value] = [name, value],
  };
}

/** @param {string | undefined} id @param {Query} query */
const readCharges = (id, query) =>
  call(id ? "GET /api/tenants/{id}/charges" : "GET /v1/account/charges", { id, query });

/** @param {TenantRecord | undefined} tenant @param {() => Promise<Query>} query */
function chargeList(tenant, query) {
  /** When a refund was asked for, by the charge's full name. @type {Map<string, number>} */
  const asked = new Map();
  /** @type {Set<string>} */
  let references = new Set();
  /** @param {ChargeRecord} charge */
  function state(charge) {
    if (charge.refunded) return "refunded";
    if (isAdjusted(references, charge)) return "adjusted";
    return now() - (asked.get(fullName(charge)) ?? -Infinity) < REFUND_TAKES && "refunding";
  }
  /** @param {TenantRecord} whose @param {ChargeRecord} charge @returns {Promise<void>} */
  async function refund(whose, charge) {
    if (await correct(whose, charge) === "refunding") asked.set(fullName(charge), now());
    await list.reload();
  }
  /** @param {ChargeRecord} charge */
  function cost(charge) {
    const [done, credits] = [state(charge), charge.credits.toLocaleString()];
    const estimate = charge.estimate !== null && h("small", {}, `Estimate: ${charge.estimate.toLocaleString()}`);
    return [done && badge(done), done && !charge.refunded ? h("del", {}, credits) : credits, estimate];
  }
  const list = pagedTable({
    Time: (/** @type {ChargeRecord} */ it) => [when(it.at), h("small", {}, code(it.chargeId))],
    Route: (it) => [it.route && code(it.route), it.tag && h("small", {}, it.tag)],
    From: (it) => [keyLink(it.keyId), it.ip && h("small", {}, it.ip)],
    "#Credits": cost,
    ...(tenant && offers(tenant, "edit") &&
      { "#Actions": (it) => !state(it) && div("row end", button("Refund", () => refund(tenant, it))) }),
  }, async (cursor) => {
    const page = await readCharges(tenant?.id, { ...await query(), cursor, limit: "25" });
    // They only label rows. A refund looks for itself.
    if (tenant && page.charges.length) references = await referencesSince(tenant.id, page.from).catch(() => references);
    return { ...page, rows: page.charges };
  }, () => empty("No requests match", "A request is listed here within a minute."));
  return list;
}

/**
 * @param {string | undefined} id
 * @param {Exclude<keyof VIEWS, "list">} by
 * @param {Query} query
 * @param {(value: string) => void} showRequests
 */
async function summary(id, by, query, showRequests) {
  const { groups, other, adjustments, cursor } = await call(
    id ? "GET /api/tenants/{id}/charges/summary" : "GET /v1/account/charges/summary",
    { id, query: { ...query, by } },
  );
  if (!groups.length) return [empty("No requests match")];
  /** @param {ChargeGroup} group */
  const name = (
    { value },
  ) => (value === null
    ? h("span", { class: "soft" }, "None")
    : by === "key"
    ? keyLink(String(value))
    : code(String(value)));
  return [
    cursor &&
    h(
      "p",
      { class: "note" },
      "There were too many requests to add up at once, so this is only a part of them. Choose one day.",
    ),
    table({
      [by === "key" ? "Key" : SEARCHES[by]]: name,
      "#Requests": (
        group,
      ) => [
        group.requests.toLocaleString(),
        group.refunded > 0 && h("small", {}, `and ${group.refunded.toLocaleString()} refunded`),
      ],
      "#Credits": (group) => group.credits.toLocaleString(),
      "Against the top": (group) => bar("Credits against the top", group.credits, groups[0].credits || 1),
      "#Actions": ({ value }) => value !== null && div("row end", button("View", () => showRequests(String(value)))),
    }, groups),
    other.requests > 0 &&
    h(
      "small",
      {},
      `All others together: ${counted(other.requests, "requests")} and ${counted(other.credits, "credits")}.`,
    ),
    adjustments.credits !== 0 &&
    h("small", {}, `Adjustments in this period, beside all requests: ${signed(adjustments.credits)} credits.`),
  ];
}

/** With no search, the file also has the period's adjustments, so that it adds up to the bill. @param {string | undefined} id @param {Query} query */
async function save(id, query) {
  /** @type {import("./views.js").Reader<ChargeRecord>} */
  const read = (cursor) =>
    readCharges(id, { ...query, cursor, limit: "100" }).then((page) => ({ ...page, rows: page.charges }));
  const { rows, cursor } = await gather(read, MOST_IN_A_FILE + 1, { mostReads: 300 });
  if (cursor) {
    const most = counted(MOST_IN_A_FILE, "requests");
    throw new Error(
      `That is too much for one file, which holds ${most}. Choose one day, or ask support for an export.`,
    );
  }
  const { from, to } = await readCharges(id, { from: query.from, to: query.to, limit: "1" });
  const adjustments = isSearch(query)
    ? []
    : (await gather(adjustmentsOf(id, { from, to }), Infinity, { mostReads: 300 })).rows;
  const lines = [
    ...rows.map((charge) => ({ ...charge, requests: charge.refunded ? 0 : 1, reason: null })),
    ...adjustments.map(({ id, at, day, credits, requests, reason }) => ({
      chargeId: id,
      at,
      day,
      credits,
      requests,
      reason,
    })),
  ];
  if (!lines.length) throw new Error("No requests match, so there is nothing to download.");
  saveAsCsv(`requests-${from}-to-${to}`, lines.map((line) => ({ ...line, at: new Date(line.at).toISOString() })));
}

/** @param {Query} query */
const isSearch = (query) => Object.entries(query).some(([name, value]) => value && name in SEARCHES);
