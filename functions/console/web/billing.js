// What a customer is billed for: its statements and its packs, and for staff its adjustments.

import { call } from "./api.js";
import { addAdjustment, addPack, setPaymentDue, withdrawPack } from "./billing_forms.js";
import { saveAsCsv } from "./csv.js";
import { badge, button, card, code, div, h, heading, messageOf, toast, when } from "./dom.js";
import { outsideLink } from "./links.js";
import { notices } from "./overview.js";
import { LONG_DATE } from "./periods.js";
import { offers, viewer } from "./session.js";
import { empty, gather, loaded, pagedTable, table } from "./views.js";
import { capitalised, counted, planName, signed } from "./words.js";

/** @import {AccountAdjustment, AccountPack, Statement, TenantRecord} from "./openapi.d.ts" */
/** @import {Reader} from "./views.js" */

export const billingPage = () => [
  heading("Billing", outsideLink(viewer().billingUrl, "Pay or change plan", "button")),
  ...notices(),
  statements(),
  packs(),
  adjustments(),
];

/** For staff. @param {TenantRecord} tenant @param {() => void} refresh */
export function billing(tenant, refresh) {
  const state = tenant.paymentRequired
    ? "A payment is due, so its requests are refused with 402."
    : "No payment is due.";
  const change = offers(tenant, "edit") &&
    button(
      `Mark as ${tenant.paymentRequired ? "paid" : "unpaid"}`,
      async () => (await setPaymentDue(tenant)) && refresh(),
    );
  return [
    card("Payment", change, h("p", { class: tenant.paymentRequired ? "error" : "soft" }, state)),
    statements(tenant),
    packs(tenant),
    adjustments(tenant),
  ];
}

/** @param {TenantRecord} [tenant] */
function statements(tenant) {
  /** @type {Reader<Statement>} */
  const read = async (cursor) => {
    const page = await call(tenant ? "GET /api/tenants/{id}/statements" : "GET /v1/account/statements", {
      id: tenant?.id,
      query: { cursor, limit: "12" },
    });
    return { ...page, rows: page.statements };
  };
  const list = pagedTable(
    {
      Period: (
        /** @type {Statement} */ it,
      ) => [`${LONG_DATE.formatRange(it.from, it.to - 1)} `, !it.final && badge("not final", "warn")],
      Plan: (it) => planName(it.tier),
      Used: (it) =>
        it.limits.map(({ name, used, max, unit, overage }) =>
          h(
            "div",
            {},
            `${capitalised(name)}: ${used.toLocaleString()} of ${counted(max, unit)} `,
            overage > 0 && badge(`${overage.toLocaleString()} over`, "warn"),
          )
        ),
      "#From packs": (it) => it.prepaid.toLocaleString(),
      "#Adjusted": (it) => signed(it.adjustments.credits),
    },
    read,
    () => empty("No statements yet", "One is made when each billing month ends."),
  );
  const download = () =>
    gather(read, Infinity).then(({ rows }) => saveStatements(rows)).catch((error) => toast(messageOf(error)));
  return card("Statements", button("Download CSV", download), list.element);
}

/** One line for each limit of each statement. @param {Statement[]} all */
function saveStatements(all) {
  if (!all.length) throw new Error("There is no statement to download yet.");
  const lines = all.flatMap(({ id, from, to, tier, final, limits, prepaid, adjustments }) => {
    const period = {
      statement: id,
      from: new Date(from).toISOString(),
      to: new Date(to).toISOString(),
      plan: tier,
      final,
    };
    return (limits.length ? limits : [undefined]).map((limit, n) => {
      // These belong to the whole statement, so only its first line has them, and the columns add up.
      const once = {
        fromPacks: n ? 0 : prepaid,
        adjustedCredits: n ? 0 : adjustments.credits,
        adjustedRequests: n ? 0 : adjustments.requests,
      };
      return {
        ...period,
        limit: limit?.name,
        unit: limit?.unit,
        max: limit?.max,
        used: limit?.used,
        overage: limit?.overage,
        ...once,
      };
    });
  });
  saveAsCsv("statements", lines);
}

/** @param {TenantRecord} [tenant] */
function packs(tenant) {
  const editable = tenant && offers(tenant, "edit") ? tenant : null;
  /** @type {ReturnType<typeof loaded>} */
  const view = loaded(async () => {
    /** @type {{packs: (AccountPack & {reference?: string})[]}} */
    const { packs } = await call(tenant ? "GET /api/tenants/{id}/packs" : "GET /v1/account/packs", { id: tenant?.id });
    if (!packs.length) {
      return [
        empty(
          "No packs",
          "A pack holds prepaid credits. On a plan that takes packs, they pay once its own credits are used up.",
        ),
      ];
    }
    return [table({
      Added: (pack) => [when(pack.createdAt), pack.reference && h("small", {}, code(pack.reference))],
      Expires: (pack) => when(pack.expiresAt),
      "#Credits": (pack) => pack.credits.toLocaleString(),
      "#Left": (pack) => pack.remaining.toLocaleString(),
      ...(editable &&
        {
          "#Actions": (pack) =>
            pack.remaining > 0 &&
            div("row end", button("Withdraw", () => withdrawPack(editable, pack).then(view.reload))),
        }),
    }, packs)];
  });
  // The list is read again even after Cancel, since a try whose answer was lost may have gone through.
  return card(
    "Packs",
    editable && button("Add pack", () => addPack(editable).then(view.reload)),
    view.element,
  );
}

/**
 * A customer's own, or for staff those of the tenant `id`.
 * @param {string | undefined} id
 * @param {import("./periods.js").Range} range
 * @returns {Reader<AccountAdjustment & {reference?: string}>}
 */
export const adjustmentsOf = (id, range) => async (cursor) => {
  const page = await call(id ? "GET /api/tenants/{id}/adjustments" : "GET /v1/account/adjustments", {
    id,
    query: { ...range, cursor, limit: "25" },
  });
  return { ...page, rows: page.adjustments };
};

/** @param {TenantRecord} [tenant] */
function adjustments(tenant) {
  const list = pagedTable(
    {
      Time: (it) => when(it.at),
      Reason: (it) => [it.reason, it.reference && h("small", {}, code(it.reference))],
      "#Requests": (it) => signed(it.requests),
      "#Credits": (it) => signed(it.credits),
    },
    adjustmentsOf(tenant?.id, {}),
    () => empty("No adjustments", "An adjustment corrects the bill. It changes no limit."),
  );
  const add = tenant && offers(tenant, "edit") &&
    button("Adjust the bill", () => addAdjustment(tenant).then(list.restart));
  return card("Adjustments", add, list.element);
}
