// The dialogs that change a customer.

import { call } from "./api.js";
import { ask, inform } from "./dialogs.js";
import { code, copyable, field, h, messageOf, select, toast } from "./dom.js";
import { allowlistField, changes, dayField, randomName, scopesField, tierSelect } from "./fields.js";
import { tenantName } from "./links.js";
import { viewer } from "./session.js";
import { limitWords } from "./words.js";

/** @import {LimitUse, TenantRecord, TierRecord} from "./openapi.d.ts" */

/** @returns {Promise<TierRecord[]>} */
const tiers = async () => (await call("GET /api/tiers")).tiers;

/** Those that a customer can be put on. @param {string} chosen */
async function planSelect(chosen) {
  const archived = (await tiers().catch(() => [])).filter((tier) => tier.archived && tier.id !== chosen);
  return tierSelect(chosen, (id) => archived.every((tier) => tier.id !== id));
}

/** With no `tenant`, it adds one. @param {TenantRecord} [tenant] @returns {Promise<TenantRecord | undefined>} */
export async function editTenant(tenant) {
  const name = h("input", { value: tenant?.name ?? "", maxlength: "200", required: !tenant });
  const externalId = h("input", { value: tenant?.externalId ?? "", maxlength: "255", spellcheck: "false" });
  const tier = tenant ? null : await planSelect(viewer().defaultTier ?? "basic");
  const trial = dayField("Trial ends", tenant?.expiresAt);
  const allowlist = allowlistField(tenant?.ipAllowlist ?? [], "Empty allows any.");
  const scopes = tenant && scopesField("Scopes it can grant", tenant.grantableScopes);
  const read = () => ({
    name: name.value.trim() || null,
    externalId: externalId.value.trim() || null,
    tier: tier?.value,
    expiresAt: trial.value(),
    ipAllowlist: allowlist.value(),
    grantableScopes: scopes?.value(),
  });
  const before = read();
  const words = tenant
    ? { title: `Edit ${tenantName(tenant)}`, verb: "Save" }
    : { title: "Add a customer", verb: "Add customer" };
  const fields = [
    field("Name", name),
    tier && field("Plan", tier),
    field("External id", externalId, "Your own id for this customer. Optional."),
  ];
  return ask(words, [...fields, trial.element, allowlist.element, scopes?.element], () => {
    const body = changes(before, read());
    return tenant
      ? call("PATCH /api/tenants/{id}", { id: tenant.id, body })
      : call("POST /api/tenants", { body: { ...body, name: name.value.trim() } });
  });
}

/** @param {TenantRecord} tenant */
export async function changePlan(tenant) {
  const tier = await planSelect(tenant.tier);
  const effect =
    "It applies from the next request. What has been used so far still counts. A trial, and any limits of the customer's own, end.";
  const saved = await ask({ title: `Change the plan of ${tenantName(tenant)}`, verb: "Change plan" }, [
    field("Plan", tier, effect),
  ], () => call("PATCH /api/tenants/{id}", { id: tenant.id, body: { tier: tier.value } }));
  if (saved) toast("The plan has been changed.");
  return saved;
}

/** @param {TenantRecord} tenant @param {LimitUse[]} limits */
export async function topUp(tenant, limits) {
  const limit = select(Object.fromEntries(limits.map((each) => [each.name, `${each.name}: ${limitWords(each)}`])));
  const amount = h("input", { type: "number", min: "1", step: "1", required: true, autofocus: true });
  const dialogId = randomName();
  const fields = [field("Limit", limit), field("Amount", amount, "It is added until the limit next resets.")];
  const saved = await ask({ title: `Top up ${tenantName(tenant)}`, verb: "Top up" }, fields, () => {
    const body = { limit: limit.value, amount: amount.valueAsNumber };
    return call("POST /api/tenants/{id}/grants", {
      id: tenant.id,
      body,
      once: `${dialogId}-${body.limit}-${body.amount}`,
    });
  });
  if (saved) toast("Topped up.");
  return saved;
}

/** Or resumes it. @param {TenantRecord} tenant */
export function suspendTenant(tenant) {
  const verb = tenant.disabled ? "Resume" : "Suspend";
  const effect = h(
    "p",
    {},
    `All of its keys ${tenant.disabled ? "work again" : "are refused"} from their next request.`,
  );
  return ask(
    { title: `${verb} ${tenantName(tenant)}?`, verb: `${verb} customer`, danger: !tenant.disabled },
    [effect],
    () => call("PATCH /api/tenants/{id}", { id: tenant.id, body: { disabled: !tenant.disabled } }),
  );
}

/** @param {TenantRecord} tenant */
export function eraseTenant(tenant) {
  const confirm = h("input", { required: true, autofocus: true, autocomplete: "off", spellcheck: "false" });
  const effects = [
    h(
      "p",
      {},
      "All of its keys stop working, and its personal data is removed. Its usage and statements stay. This cannot be undone.",
    ),
    h(
      "p",
      {},
      "Its id is ",
      code(tenant.id),
      ". Note whose that is, since the name and the external id are removed too.",
    ),
  ];
  return ask({ title: `Erase ${tenantName(tenant)}?`, verb: "Erase customer", danger: true }, [
    ...effects,
    field("Type its id to confirm", confirm),
  ], () => {
    if (confirm.value.trim() !== tenant.id) return Promise.reject(new Error("That is not this customer's id."));
    return call("DELETE /api/tenants/{id}", { id: tenant.id, query: { confirm: tenant.id } });
  });
}

/** @param {TenantRecord} tenant */
export function openPortal(tenant) {
  return call("POST /api/tenants/{id}/portal-link", { id: tenant.id }).then(({ url }) =>
    inform("Open the portal", [
      h("p", {}, `This link signs ${tenantName(tenant)} in for an hour. It works once, within 5 minutes.`),
      h(
        "p",
        {},
        h("a", { href: url, target: "_blank", rel: "noopener" }, "Open it in a new tab"),
        ", or send it to the customer.",
      ),
      copyable("Link", url ?? ""),
    ]), (error) => toast(messageOf(error)));
}
