// The dialogs in which staff change a customer's bill.

import { call } from "./api.js";
import { ask } from "./dialogs.js";
import { field, h, toast } from "./dom.js";
import { dayField, randomName } from "./fields.js";
import { tenantName } from "./links.js";
import { counted } from "./words.js";

/** @import {AccountPack, TenantRecord} from "./openapi.d.ts" */

/** @param {string} [value] */
export function reasonField(value) {
  const input = h("input", { value, required: true, maxlength: "200" });
  return { element: field("Reason", input, "The customer can read it."), value: () => input.value.trim() };
}

/** @param {string} hint */
function referenceField(hint) {
  const [input, fallback] = [h("input", { maxlength: "100", spellcheck: "false" }), `console-${randomName()}`];
  return {
    element: field("Reference", input, `${hint} It can be used once. Optional.`),
    value: () => input.value.trim() || fallback,
  };
}

/** @param {TenantRecord} tenant */
export async function addAdjustment(tenant) {
  const [credits, requests] = [
    h("input", { type: "number", step: "1", required: true, autofocus: true }),
    h("input", { type: "number", step: "1", value: "0", required: true }),
  ];
  const [reason, reference] = [reasonField(), referenceField("Your own id for it, such as a ticket's.")];
  const fields = [
    field("Credits", credits, "They are added to today's usage, so a negative number lowers the bill."),
    field("Requests", requests),
    reason.element,
    reference.element,
  ];
  const done = await ask({ title: `Adjust the bill of ${tenantName(tenant)}`, verb: "Adjust" }, fields, () => {
    const body = {
      credits: credits.valueAsNumber,
      requests: requests.valueAsNumber,
      reason: reason.value(),
      reference: reference.value(),
    };
    return call("POST /api/tenants/{id}/adjustments", { id: tenant.id, body });
  });
  if (done) toast("The bill has been adjusted.");
  return done;
}

/** @param {TenantRecord} tenant */
export async function addPack(tenant) {
  const credits = h("input", { type: "number", min: "1", step: "1", required: true, autofocus: true });
  const [expiry, reference] = [dayField("Expires"), referenceField("Your own id for it, such as a payment's.")];
  const fields = [
    field("Credits", credits, "They pay only on a plan that has a prepaid limit."),
    expiry.element,
    reference.element,
  ];
  const done = await ask(
    { title: `Add a pack for ${tenantName(tenant)}`, verb: "Add pack" },
    fields,
    () =>
      call("POST /api/tenants/{id}/packs", {
        id: tenant.id,
        body: { credits: credits.valueAsNumber, expiresAt: expiry.value(), reference: reference.value() },
      }),
  );
  if (done) toast("The pack has been added.");
  return done;
}

/** @param {TenantRecord} tenant @param {AccountPack} pack */
export async function withdrawPack(tenant, pack) {
  const effect = h(
    "p",
    {},
    `What is left of it, now ${counted(pack.remaining, "credits")}, can no longer be spent. This cannot be undone.`,
  );
  const done = await ask(
    { title: "Withdraw this pack?", verb: "Withdraw pack", danger: true },
    [effect],
    () => call("DELETE /api/tenants/{id}/packs/{packId}", { id: [tenant.id, pack.id] }),
  );
  if (done) toast(`Withdrew ${counted(done.withdrawn, "credits")}.`);
  return done;
}

/** Or clears that. @param {TenantRecord} tenant */
export function setPaymentDue(tenant) {
  const paymentRequired = !tenant.paymentRequired;
  const state = paymentRequired ? "unpaid" : "paid";
  const effect = paymentRequired
    ? "Its requests to your API are refused from the next one. Its portal goes on working."
    : "Its keys work again from their next request.";
  return ask({ title: `Mark ${tenantName(tenant)} as ${state}?`, verb: `Mark as ${state}`, danger: paymentRequired }, [
    h("p", {}, effect),
  ], () => call("PATCH /api/tenants/{id}", { id: tenant.id, body: { paymentRequired } }));
}
