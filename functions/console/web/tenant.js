// One customer's page, for staff.

import { call, tenantPath } from "./api.js";
import { refusals } from "./audit.js";
import { button, card, code, div, facts, h, heading, trail, when } from "./dom.js";
import { endpointList } from "./endpoints.js";
import { keyList } from "./keys.js";
import { tenantName } from "./links.js";
import { may } from "./session.js";
import { changePlan, editTenant, eraseTenant, openPortal, suspendTenant, topUp } from "./tenant_forms.js";
import { tenantStatus } from "./tenants.js";
import { dailyUse, limitBars } from "./usage.js";
import { planName } from "./words.js";

/** @import {LimitUse, Tenant} from "./types.js" */

/** @param {string} id @param {() => void} refresh */
export async function tenantPage(id, refresh) {
  const path = tenantPath(id);
  /** @type {[Tenant, {limits: LimitUse[]}]} */
  const [tenant, { limits }] = await Promise.all([call(`GET ${path}`), call(`GET ${path}/limits`)]);
  const managed = may.manage() && tenant.createdAt !== null && !tenant.erasure;
  const [keys, endpoints] = [keyList(tenant), endpointList(tenant.id)];
  /** @param {string} label @param {() => Promise<unknown>} change @param {string} [classes] */
  const action = (label, change, classes) => managed && button(label, async () => (await change()) && refresh(), classes);
  return [
    trail("tenants", "Customers"),
    heading(
      [tenantName(tenant), tenantStatus(tenant)],
      managed && !tenant.disabled && button("Open portal", () => openPortal(tenant)),
      action("Edit", () => editTenant(tenant)),
      action(tenant.disabled ? "Resume" : "Suspend", () => suspendTenant(tenant), tenant.disabled ? "" : "danger"),
    ),
    card(
      `${planName(tenant.tier)} plan`,
      div("row", limits.some((limit) => isQuota(limit)) && action("Top up", () => topUp(tenant, limits.filter(isQuota))), action("Change plan", () => changePlan(tenant))),
      limitBars(limits),
    ),
    dailyUse(`${path}/usage`),
    card("Keys", managed && keys.create, ...keys.content),
    card("Webhook endpoints", managed && endpoints.create, endpoints.element),
    card("Recent refusals", h("a", { href: `#/audit/${tenant.id}` }, "Audit log"), refusals({ tenantId: tenant.id })),
    card("Details", action("Erase", () => eraseTenant(tenant), "danger"), facts({
      Id: code(tenant.id),
      "External id": tenant.externalId ? code(tenant.externalId) : "None",
      Created: when(tenant.createdAt, "In settings"),
      "Trial ends": tenant.expiresAt !== null && when(tenant.expiresAt),
      "Billing month starts": `On day ${tenant.billingDay}`,
      "IP allowlist": tenant.ipAllowlist.length ? code(tenant.ipAllowlist.join(", ")) : "Any IP address",
      "Scopes it can grant": tenant.grantableScopes.length ? code(tenant.grantableScopes.join(", ")) : "None",
    })),
  ];
}

/** @param {LimitUse} limit */
const isQuota = (limit) => !["second", "minute", "hour"].includes(limit.per);
