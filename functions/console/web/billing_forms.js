// The dialogs in which staff change a customer's bill.

import { call, signIn } from "./api.js";
import { ask } from "./dialogs.js";
import { code, facts, field, h, toast, when } from "./dom.js";
import { dayField, randomName } from "./fields.js";
import { tenantName } from "./links.js";
import { now } from "./session.js";
import { counted } from "./words.js";

/** @import {AccountPack, ChargeRecord, TenantRecord} from "./openapi.d.ts" */

/** In seconds: how long a charge can be refunded, less the time for the call to arrive. */
const REFUNDABLE = 3_590;
/** By then the last refund that was asked for is in its record. An adjustment before that could take it off twice. */
const ADJUSTABLE = 3_780;

/** @param {string} [value] */
const reasonInput = (value) => h("input", { value, required: true, maxlength: "200" });

/** @param {HTMLInputElement} input */
const reasonField = (input) => field("Reason", input, "It is in exports, so write it for the customer to read.");

/** @param {string} hint */
function referenceField(hint) {
  const [input, fallback] = [h("input", { maxlength: "100", spellcheck: "false" }), `console-${randomName()}`];
  return {
    element: field("Reference", input, `${hint} It can be used once. Optional.`),
    value: () => input.value.trim() || fallback,
  };
}

/**
 * Takes a request off the bill: by a refund within its hour, and after that by an adjustment.
 * @param {TenantRecord} tenant
 * @param {ChargeRecord} charge
 * @returns {Promise<"refunding" | "adjusted" | undefined>}
 */
export async function correct(tenant, { chargeId, keyId, at, route, credits }) {
  // A refund finds its charge by its age, so the clock is set first.
  await signIn().catch(() => {});
  const age = () => Math.max(0, (now() - at) / 1000);
  const [isRecent, reason] = [age() < REFUNDABLE, reasonInput("Refund of a request")];
  const effect = isRecent
    ? "It is taken off the bill within two minutes, and the customer gets that much quota back."
    : "It is over an hour old, so an adjustment takes it off today's usage. That gives no quota back.";
  const about = facts({
    Time: when(at),
    Route: route && code(route),
    Cost: counted(credits, "credits"),
    Id: code(chargeId),
  });
  const outcome = await ask({ title: "Refund this request?", verb: "Refund request" }, [
    about,
    h("p", {}, effect),
    !isRecent && reasonField(reason),
  ], async () => {
    if (age() < REFUNDABLE) {
      await call("POST /api/keys/refund", { body: { chargeId, keyId, secondsAgo: age() } });
      return /** @type {const} */ ("refunding");
    }
    if (isRecent || age() < ADJUSTABLE) {
      throw new Error(
        "Its hour has only just ended, and a refund may still be on its way. Try again in three minutes.",
      );
    }
    const day = new Date(at).toISOString().slice(0, 10);
    const { charges } = await call("GET /api/tenants/{id}/charges", {
      id: tenant.id,
      query: { chargeId, from: day, to: day },
    });
    if (charges.some((each) => each.refunded && each.at === at)) throw new Error("It has been refunded meanwhile.");
    await call("POST /api/tenants/{id}/adjustments", {
      id: tenant.id,
      body: { credits: -credits, requests: -1, reason: reason.value.trim(), reference: chargeId },
    });
    return /** @type {const} */ ("adjusted");
  });
  if (outcome) {
    toast(outcome === "adjusted" ? "The bill has been adjusted." : "It will be refunded within two minutes.");
  }
  return outcome;
}

/** @param {TenantRecord} tenant */
export async function addAdjustment(tenant) {
  const [credits, requests] = [
    h("input", { type: "number", step: "1", required: true, autofocus: true }),
    h("input", { type: "number", step: "1", value: "0", required: true }),
  ];
  const [reason, reference] = [reasonInput(), referenceField("Your own id for it, such as a ticket's.")];
  const fields = [
    field("Credits", credits, "They are added to today's usage, so a negative number lowers the bill."),
    field("Requests", requests),
    reasonField(reason),
    reference.element,
  ];
  const done = await ask({ title: `Adjust the bill of ${tenantName(tenant)}`, verb: "Adjust" }, fields, () => {
    const body = {
      credits: credits.valueAsNumber,
      requests: requests.valueAsNumber,
      reason: reason.value.trim(),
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
