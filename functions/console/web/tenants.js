// The lists of customers, for staff.

import { call } from "./api.js";
import { badge, button, code, div, field, h, heading, select, when } from "./dom.js";
import { tenantName } from "./links.js";
import { may, now } from "./session.js";
import { editTenant } from "./tenant_forms.js";
import { bar, lastDays } from "./usage.js";
import { empty, loaded, pagedTable, table } from "./views.js";
import { planName } from "./words.js";

/** @import {Tenant} from "./types.js" */
/** @import {Columns} from "./views.js" */
/** @typedef {{tenantId: string, name: ?string, tier: ?string, requests: number, credits: number}} Use */

/** @param {Tenant} tenant */
export const tenantStatus = ({ erasure, disabled, expiresAt }) =>
  badge(erasure ?? (disabled ? "suspended" : !expiresAt ? "active" : expiresAt <= now() ? "trial ended" : "trial"));

/** @type {Columns<Tenant>} */
export const TENANT_COLUMNS = {
  Name: (tenant) => h("a", { href: `#/tenants/${tenant.id}` }, tenantName(tenant)),
  Plan: (tenant) => planName(tenant.tier),
  Status: tenantStatus,
  "External id": (tenant) => tenant.externalId && code(tenant.externalId),
  Created: (tenant) => when(tenant.createdAt),
};

export function tenantsPage() {
  const list = pagedTable(TENANT_COLUMNS, async (cursor) => {
    const page = await call("GET /api/tenants", { query: { cursor, limit: "25" } });
    return { ...page, rows: page.tenants };
  }, () => empty("No customers yet", "A customer is a tenant in the API. It has a plan, keys and webhook endpoints."));
  const create = async () => {
    const tenant = await editTenant();
    if (tenant) location.hash = `#/tenants/${tenant.id}`;
  };
  return [heading("Customers", may.manage() && button("Add customer", create, "primary")), div("card", list.element)];
}

export function topPage() {
  const period = select({ 30: "Last 30 days", 7: "Last 7 days", 1: "Today", "": "This calendar month" }, "30");
  const sort = select({ credits: "Credits", requests: "Requests" });
  const ranking = loaded(async () => {
    const by = /** @type {"credits" | "requests"} */ (sort.value);
    /** @type {{tenants: Use[]}} */
    const { tenants } = await call("GET /api/usage", { query: { sort: by, limit: "25", ...lastDays(period.value) } });
    if (!tenants.length) return [empty("No usage in this period", "Requests to your API are counted here within a minute.")];
    return [table({
      Customer: (use) => h("a", { href: `#/tenants/${use.tenantId}` }, tenantName({ id: use.tenantId, name: use.name })),
      Plan: (use) => use.tier && planName(use.tier),
      "#Requests": (use) => use.requests.toLocaleString(),
      "#Credits": (use) => use.credits.toLocaleString(),
      "Against the top": (use) => bar(`${sort.value} against the top customer's`, use[by], tenants[0][by]),
    }, tenants)];
  });
  for (const control of [period, sort]) control.addEventListener("change", ranking.reload);
  return [heading("Top customers"), div("card stack", div("row filters", field("Period", period), field("Rank by", sort)), ranking.element)];
}
