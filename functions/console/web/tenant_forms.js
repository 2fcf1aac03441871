// The dialogs that change a customer.

import { call, tenantPath } from "./api.js";
import { ask, inform } from "./dialogs.js";
import { code, copyable, field, h, messageOf, select, toast } from "./dom.js";
import { allowlistField, changes, dayField, scopesField, tierSelect } from "./fields.js";
import { tenantName } from "./links.js";
import { viewer } from "./session.js";
import { limitWords } from "./words.js";

/** @import {LimitUse, Tenant, Tier} from "./types.js" */

/** @returns {Promise<Tier[]>} */
const tiers = async () => (await call("GET /api/tiers")).tiers;

/** Those that a customer can be put on. @param {string} chosen */
async function planSelect(chosen) {
  const archived = (await tiers().catch(() => [])).filter((tier) => tier.archived && tier.id !== chosen);
  return tierSelect(chosen, (id) => archived.every((tier) => tier.id !== id));
}

/** With no `tenant`, it adds one. @param {Tenant} [tenant] @returns {Promise<Tenant | undefined>} */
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
  const words = tenant ? { title: `Edit ${tenantName(tenant)}`, verb: "Save" } : { title: "Add a customer", verb: "Add customer" };
  const fields = [field("Name", name), tier && field("Plan", tier), field("External id", externalId, "Your own id for this customer. Optional.")];
  return ask(words, [...fields, trial.element, allowlist.element, scopes?.element], () =>
    call(tenant ? `PATCH ${tenantPath(tenant.id)}` : "POST /api/tenants", { body: changes(before, read()) }));
}

/** @param {Tenant} tenant */
export async function changePlan(tenant) {
  const tier = await planSelect(tenant.tier);
  const effect = "It applies from the next request. What has been used so far still counts. A trial, and any limits of the customer's own, end.";
  const saved = await ask({ title: `Change the plan of ${tenantName(tenant)}`, verb: "Change plan" }, [field("Plan", tier, effect)], () =>
    call(`PATCH ${tenantPath(tenant.id)}`, { body: { tier: tier.value } }));
  if (saved) toast("The plan has been changed.");
  return saved;
}

/** @param {Tenant} tenant @param {LimitUse[]} limits */
export async function topUp(tenant, limits) {
  const limit = select(Object.fromEntries(limits.map((each) => [each.name, `${each.name}: ${limitWords(each)}`])));
  const amount = h("input", { type: "number", min: "1", step: "1", required: true, autofocus: true });
  // Sending the same top-up again, after an answer was lost, must not add it twice.
  const dialogId = crypto.getRandomValues(new Uint32Array(3)).join("-");
  const fields = [field("Limit", limit), field("Amount", amount, "It is added until the limit next resets.")];
  const saved = await ask({ title: `Top up ${tenantName(tenant)}`, verb: "Top up" }, fields, () => {
    const body = { limit: limit.value, amount: amount.valueAsNumber };
    return call(`POST ${tenantPath(tenant.id)}/grants`, { body, once: `${dialogId}-${body.limit}-${body.amount}` });
  });
  if (saved) toast("Topped up.");
  return saved;
}

/** Or resumes it. @param {Tenant} tenant */
export function suspendTenant(tenant) {
  const verb = tenant.disabled ? "Resume" : "Suspend";
  const effect = h("p", {}, `All of its keys ${tenant.disabled ? "work again" : "are refused"} from their next request.`);
  return ask({ title: `${verb} ${tenantName(tenant)}?`, verb: `${verb} customer`, danger: !tenant.disabled }, [effect], () =>
    call(`PATCH ${tenantPath(tenant.id)}`, { body: { disabled: !tenant.disabled } }));
}

/** @param {Tenant} tenant */
export function eraseTenant(tenant) {
  const confirm = h("input", { required: true, autofocus: true, autocomplete: "off", spellcheck: "false" });
  const effects = [
    h("p", {}, "All of its keys stop working, and its personal data is removed. Its usage and statements stay. This cannot be undone."),
    h("p", {}, "Its id is ", code(tenant.id), ". Note whose that is, since the name and the external id are removed too."),
  ];
  return ask({ title: `Erase ${tenantName(tenant)}?`, verb: "Erase customer", danger: true }, [...effects, field("Type its id to confirm", confirm)], () => {
    if (confirm.value.trim() !== tenant.id) return Promise.reject(new Error("That is not this customer's id."));
    return call(`DELETE ${tenantPath(tenant.id)}`, { query: { confirm: tenant.id } });
  });
}

/** @param {Tenant} tenant */
export function openPortal(tenant) {
  return call(`POST ${tenantPath(tenant.id)}/portal-link`).then(({ url }) =>
    inform("Open the portal", [
      h("p", {}, `This link signs ${tenantName(tenant)} in for an hour. It works once, within 5 minutes.`),
      h("p", {}, h("a", { href: url, target: "_blank", rel: "noopener" }, "Open it in a new tab"), ", or send it to the customer."),
      copyable("Link", url),
    ]), (error) => toast(messageOf(error)));
}
