// One customer's page, for staff.

import { call } from "./api.js";
import { refusals } from "./audit.js";
import { billing } from "./billing.js";
import { requests } from "./charges.js";
import { connections } from "./connections.js";
import { button, card, code, div, facts, h, heading, tabs, trail, when } from "./dom.js";
import { endpointList } from "./endpoints.js";
import { keyList } from "./keys.js";
import { tenantName } from "./links.js";
import { offers } from "./session.js";
import { changePlan, editTenant, eraseTenant, openPortal, suspendTenant, topUp } from "./tenant_forms.js";
import { tenantStatus } from "./tenants.js";
import { isQuota, planAndUse } from "./usage.js";
import { planName } from "./words.js";

/** @import {Child} from "./dom.js" */
/** @import {TenantRecord} from "./openapi.d.ts" */

/** @type {Record<string, [label: string, content: (tenant: TenantRecord, refresh: () => void) => Child[] | Promise<Child[]>]>} */
const PARTS = {
  overview: ["Summary", summary],
  requests: ["Requests", (tenant) => [div("card stack", ...requests(tenant))]],
  billing: ["Billing", billing],
  applications: ["Applications", (tenant) => [div("card", connections(tenant))]],
};

/** @param {string} id @param {string | undefined} asked Which of its parts to show. @param {() => void} refresh */
export async function tenantPage(id, asked, refresh) {
  const tenant = await call("GET /api/tenants/{id}", { id, query: { actions: "true" } });
  const part = asked && Object.hasOwn(PARTS, asked) ? asked : "overview";
  return [
    trail("tenants", "Customers"),
    heading(
      [tenantName(tenant), tenantStatus(tenant)],
      offers(tenant, "openPortal") && button("Open portal", () => openPortal(tenant)),
      offers(tenant, "edit") && button("Edit", async () => (await editTenant(tenant)) && refresh()),
      offers(tenant, "edit") &&
        button(
          tenant.disabled ? "Resume" : "Suspend",
          async () => (await suspendTenant(tenant)) && refresh(),
          tenant.disabled ? "" : "danger",
        ),
    ),
    tabs(
      `#/tenants/${tenant.id}`,
      Object.fromEntries(Object.entries(PARTS).map(([name, [label]]) => [name, label])),
      part,
    ),
    ...await PARTS[part][1](tenant, refresh),
  ];
}

/** @param {TenantRecord} tenant @param {() => void} refresh */
async function summary(tenant, refresh) {
  const { limits } = await call("GET /api/tenants/{id}/limits", { id: tenant.id });
  const [keys, endpoints, quotas, editable] = [
    keyList(tenant),
    endpointList(tenant.id),
    limits.filter(isQuota),
    offers(tenant, "edit"),
  ];
  const actions = editable && div(
    "row",
    quotas.length > 0 && button("Top up", async () => (await topUp(tenant, quotas)) && refresh()),
    button("Change plan", async () => (await changePlan(tenant)) && refresh()),
  );
  return [
    planAndUse({ tenantId: tenant.id, tier: tenant.tier, limits, actions }),
    card("Keys", editable && keys.create, ...keys.content),
    card("Webhook endpoints", editable && endpoints.create, endpoints.element),
    card("Recent refusals", h("a", { href: `#/audit/${tenant.id}` }, "Audit log"), refusals({ tenantId: tenant.id })),
    card(
      "Details",
      offers(tenant, "erase") && button("Erase", async () => (await eraseTenant(tenant)) && refresh(), "danger"),
      details(tenant),
    ),
  ];
}

/** @param {TenantRecord} tenant */
const details = (tenant) =>
  facts({
    Id: code(tenant.id),
    "External id": tenant.externalId ? code(tenant.externalId) : "None",
    Created: when(tenant.createdAt, "In settings"),
    Erased: tenant.erasedAt && when(tenant.erasedAt),
    "Trial ends": tenant.expiresAt && when(tenant.expiresAt),
    "Next plan": tenant.nextTier && h("span", {}, `${planName(tenant.nextTier.tier)}, from `, when(tenant.nextTier.at)),
    "Billing month starts": `On day ${tenant.billingDay}`,
    "IP allowlist": tenant.ipAllowlist.length ? code(tenant.ipAllowlist.join(", ")) : "Any IP address",
    "Scopes it can grant": tenant.grantableScopes.length ? code(tenant.grantableScopes.join(", ")) : "None",
  });
