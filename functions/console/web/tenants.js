// The lists of customers, for staff.

import { call } from "./api.js";
import { badge, button, code, div, field, h, heading, select, when } from "./dom.js";
import { tierSelect } from "./fields.js";
import { tenantName } from "./links.js";
import { lastDays } from "./periods.js";
import { may, now } from "./session.js";
import { editTenant } from "./tenant_forms.js";
import { bar } from "./usage.js";
import { empty, loaded, pagedTable, table } from "./views.js";
import { planName } from "./words.js";

/** @import {TenantRecord} from "./openapi.d.ts" */
/** @import {Columns} from "./views.js" */

const STATUSES = {
  "": "All",
  active: "Active",
  trial: "Trial",
  expired: "Trial ended",
  unpaid: "Unpaid",
  near: "Near a limit",
  disabled: "Suspended",
  erased: "Erased",
};

/** In the order in which the API's filter judges it. @param {TenantRecord} tenant */
export function tenantStatus({ erasure, disabled, expiresAt, paymentRequired }) {
  if (erasure || disabled) return badge(erasure ?? "suspended");
  if (expiresAt && expiresAt <= now()) return badge("trial ended");
  return badge(paymentRequired ? "unpaid" : expiresAt ? "trial" : "active");
}

/** @type {Columns<TenantRecord>} */
export const TENANT_COLUMNS = {
  Name: (tenant) => h("a", { href: `#/tenants/${tenant.id}` }, tenantName(tenant)),
  Plan: (tenant) => planName(tenant.tier),
  Status: tenantStatus,
  "External id": (tenant) => tenant.externalId && code(tenant.externalId),
  Created: (tenant) => when(tenant.createdAt),
};

/** @param {() => import("./api.js").Query<"GET /api/tenants">} query @returns {import("./views.js").Reader<TenantRecord>} */
export const tenantsWhere = (query) => async (cursor) => {
  const page = await call("GET /api/tenants", { query: { cursor, limit: "25", ...query() } });
  return { ...page, rows: page.tenants };
};

/** @param {string} [chosen] The status to start with. */
export function tenantsPage(chosen) {
  const [status, plan] = [select(STATUSES, chosen), tierSelect()];
  plan.prepend(h("option", { value: "", selected: true }, "All"));
  const read = tenantsWhere(() => ({
    tier: plan.value,
    ...(status.value === "near" ? { nearLimit: "true" } : { status: status.value }),
  }));
  const list = pagedTable(
    TENANT_COLUMNS,
    read,
    () =>
      plan.value || status.value
        ? empty("No customers match")
        : empty("No customers yet", "A customer is a tenant in the API. It has a plan, keys and webhook endpoints."),
  );
  for (const control of [plan, status]) control.addEventListener("change", list.restart);
  const create = async () => {
    const tenant = await editTenant();
    if (tenant) location.hash = `#/tenants/${tenant.id}`;
  };
  return [
    heading("Customers", may("createTenants") && button("Add customer", create, "primary")),
    div("card stack", div("row filters", field("Plan", plan), field("Status", status)), list.element),
  ];
}

export function topPage() {
  const period = select({ "30": "Last 30 days", "7": "Last 7 days", "1": "Today", "": "This calendar month" }, "30");
  const sort = select({ credits: "Credits", requests: "Requests" });
  const ranking = loaded(async () => {
    const by = sort.value;
    const { tenants } = await call("GET /api/usage", {
      query: { sort: by, limit: "25", ...(period.value && lastDays(Number(period.value))) },
    });
    if (!tenants.length) {
      return [empty("No usage in this period", "Requests to your API are counted here within a minute.")];
    }
    return [table({
      Customer: (use) =>
        h("a", { href: `#/tenants/${use.tenantId}` }, tenantName({ id: use.tenantId, name: use.name })),
      Plan: (use) => use.tier && planName(use.tier),
      "#Requests": (use) => use.requests.toLocaleString(),
      "#Credits": (use) => use.credits.toLocaleString(),
      "Against the top": (use) => bar(`${sort.value} against the top customer's`, use[by], tenants[0][by]),
    }, tenants)];
  });
  for (const control of [period, sort]) control.addEventListener("change", ranking.reload);
  return [
    heading("Top customers"),
    div("card stack", div("row filters", field("Period", period), field("Rank by", sort)), ranking.element),
  ];
}
