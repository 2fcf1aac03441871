// The dialog in which staff take one request off a bill: by a refund within its hour, and after that by an adjustment.

import { call, signIn } from "./api.js";
import { reasonField } from "./billing_forms.js";
import { ask } from "./dialogs.js";
import { code, facts, fill, h, toast, when } from "./dom.js";
import { now } from "./session.js";
import { gather } from "./views.js";
import { counted } from "./words.js";

/** @import {ChargeRecord, TenantRecord} from "./openapi.d.ts" */

const REFUNDABLE = 3_600_000;
/** By then the last refund that was asked for is in its record. An adjustment before that could take it off twice. */
const ADJUSTABLE = REFUNDABLE + 180_000;

/** What tells a charge from others that were given the same id. @param {ChargeRecord} charge */
export const fullName = ({ chargeId, at }) => `${chargeId}:${at}`;

/** @param {Set<string>} references @param {ChargeRecord} charge */
export const isAdjusted = (references, charge) => references.has(charge.chargeId) || references.has(fullName(charge));

/** Those of a tenant's adjustments since a day. @param {string} id @param {string} from */
export async function referencesSince(id, from) {
  const { rows } = await gather(async (cursor) => {
    const page = await call("GET /api/tenants/{id}/adjustments", { id, query: { from, cursor, limit: "100" } });
    return { ...page, rows: page.adjustments };
  }, Infinity);
  return new Set(rows.map(({ reference }) => reference));
}

/** @param {TenantRecord} tenant @param {ChargeRecord} shown @returns {Promise<"refunding" | "adjusted" | undefined>} */
export async function correct(tenant, shown) {
  const { chargeId, keyId, at, route } = shown;
  const [isRecent, reason] = [now() - at < REFUNDABLE, reasonField(`Refund of the request ${chargeId}`)];
  const effect = isRecent
    ? "It is taken off the bill within two minutes, and the customer gets that much quota back."
    : "It is over an hour old, so an adjustment takes it off today's usage. That gives no quota back.";
  let credits = shown.credits;
  const cost = h("span", {}, counted(credits, "credits"));
  const children = [
    facts({ Time: when(at), Route: route && code(route), Cost: cost, Id: code(chargeId) }),
    h("p", {}, effect),
    !isRecent && reason.element,
  ];
  const outcome = await ask({ title: "Refund this request?", verb: "Refund request" }, children, async () => {
    const { charge, isUnique } = await stillBilled(tenant.id, shown);
    if (charge.credits !== credits) {
      fill(cost, counted(credits = charge.credits, "credits"));
      throw new Error("Its cost has been settled meanwhile, and is now as shown above. Confirm again to refund that.");
    }
    if (now() - at < REFUNDABLE) {
      if (!isUnique) {
        throw new Error(
          "Other requests have the same id, and a refund cannot tell them apart. Try again after its hour.",
        );
      }
      await call("POST /api/keys/refund", { body: { chargeId, keyId, at } });
      return /** @type {const} */ ("refunding");
    }
    if (isRecent || now() - at < ADJUSTABLE) {
      throw new Error(
        "Its hour has only just ended, and a refund may still be on its way. Close this, and try again in three minutes.",
      );
    }
    const body = {
      credits: -credits,
      requests: -1,
      reason: reason.value(),
      reference: isUnique ? chargeId : fullName(charge),
    };
    await call("POST /api/tenants/{id}/adjustments", { id: tenant.id, body });
    return /** @type {const} */ ("adjusted");
  });
  if (outcome) {
    toast(outcome === "adjusted" ? "The bill has been adjusted." : "It will be refunded within two minutes.");
  }
  return outcome;
}

/** Reads a charge again, and Keyward's clock. It fails if the charge is off the bill. @param {string} id @param {ChargeRecord} shown */
async function stillBilled(id, { chargeId, at, day }) {
  const reading = gather(
    async (cursor) => {
      const page = await call("GET /api/tenants/{id}/charges", { id, query: { chargeId, from: day, to: day, cursor } });
      return { ...page, rows: page.charges };
    },
    Infinity,
    { mostReads: 200 },
  );
  const [{ rows }, references] = await Promise.all([reading, referencesSince(id, day), signIn()]);
  const charge = rows.find((each) => each.at === at);
  if (!charge) throw new Error("Its record could not be read again, so nothing was changed.");
  if (charge.refunded || isAdjusted(references, charge)) throw new Error("It has been taken off the bill already.");
  return { charge, isUnique: rows.length === 1 };
}
