// A customer's own start page: whether its account is in order, what is left of its plan, and its daily use.

import { call, signIn } from "./api.js";
import { div, h, heading, when } from "./dom.js";
import { outsideLink } from "./links.js";
import { now, viewer } from "./session.js";
import { planAndUse } from "./usage.js";

/** @import {Child} from "./dom.js" */

export async function overviewPage() {
  // The customer may have just come back from paying.
  const [{ limits }] = await Promise.all([call("GET /v1/account/limits"), signIn()]);
  return [heading("Overview"), ...notices(), planAndUse({ tier: viewer().tier, limits })];
}

/** A payment that is due, and the end of a trial. */
export function notices() {
  const { billingUrl, expiresAt, paymentRequired } = viewer();
  /** @param {string} tone @param {string} remedy @param {...Child} text */
  const notice = (tone, remedy, ...text) =>
    div(`note row spread ${tone}`, h("p", {}, ...text), outsideLink(billingUrl, remedy, "button primary"));
  const hasEnded = (expiresAt ?? Infinity) <= now();
  return [
    paymentRequired && notice("bad", "Pay now", "A payment is due, so your requests are refused."),
    expiresAt &&
    (hasEnded
      ? notice("bad", "Choose a plan", "Your trial ended on ", when(expiresAt), ", so your keys are refused.")
      : notice("", "Choose a plan", "Your trial ends on ", when(expiresAt), ".")),
  ];
}
