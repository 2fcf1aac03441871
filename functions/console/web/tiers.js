// The plans, for staff.

import { call } from "./api.js";
import { badge, button, card, code, h, heading } from "./dom.js";
import { may, viewer } from "./session.js";
import { editTier } from "./tier_form.js";
import { empty, table } from "./views.js";
import { capitalised, limitWords } from "./words.js";

/** @import {TierRecord} from "./openapi.d.ts" */

/** @type {import("./views.js").Columns<TierRecord>} */
const COLUMNS = {
  Plan: ({ id, name, archived }) => [
    h("b", {}, name ?? capitalised(id), " "),
    id === viewer().defaultTier && badge("default"),
    archived && badge("archived"),
    h("small", {}, code(id)),
  ],
  Limits: ({ limits, rateLimit }) => [
    ...limits.map((limit) =>
      h("div", {}, `${limitWords(limit)} `, limit.soft && badge("soft"), limit.prepaid && badge("then packs"))
    ),
    h(limits.length ? "small" : "div", {}, `${rateLimit.toLocaleString()} requests a minute for each key`),
  ],
  Scopes: ({ scopes }) => code(scopes.join(", ")),
  Features: ({ features }) => code(features.join(", ")),
};

/** @param {() => void} refresh */
export async function tiersPage(refresh) {
  const { tiers } = await call("GET /api/tiers");
  const custom = tiers.filter((tier) => !tier.builtIn);
  /** @param {TierRecord} [tier] */
  const edit = async (tier) => (await editTier(tier, tiers)) && refresh();
  const columns = {
    ...COLUMNS,
    ...(may("administer") && { "#Actions": (/** @type {TierRecord} */ tier) => button("Edit", () => edit(tier)) }),
  };
  const none = empty(
    "No plans of your own yet",
    "A plan, or tier, gives a customer limits that all of its keys share.",
  );
  return [
    heading("Plans", may("administer") && button("Create plan", () => edit(), "primary")),
    card("Your plans", null, custom.length ? table(columns, custom) : none),
    h(
      "details",
      { class: "card" },
      h("summary", {}, "Built-in plans"),
      table(COLUMNS, tiers.filter((tier) => tier.builtIn)),
    ),
  ];
}
