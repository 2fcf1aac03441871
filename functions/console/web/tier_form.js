// The plan editor.

import { call, signIn } from "./api.js";
import { ask } from "./dialogs.js";
import { button, checkbox, div, field, h, select, toast } from "./dom.js";
import { words } from "./fields.js";

/** @import {Limit, TierRecord} from "./openapi.d.ts" */

const MOST_LIMITS = 8;
const PERIODS = {
  second: "Second",
  minute: "Minute",
  hour: "Hour",
  day: "Day",
  week: "Week",
  month: "Month",
  total: "Lifetime",
};

/** @param {number | null | undefined} value @param {number} least */
const whole = (value, least) =>
  h("input", { type: "number", required: true, min: String(least), step: "1", value: value?.toString() });

/** @param {string[] | number[] | undefined} items @param {string} placeholder */
const list = (items, placeholder) => h("input", { value: items?.join(", ") ?? "", placeholder, spellcheck: "false" });

/** @param {Partial<Limit>} limit @param {() => void} remove */
function limitFields(limit, remove) {
  const name = h("input", { value: limit.name ?? "", required: true, placeholder: "monthly", spellcheck: "false" });
  const [max, unit, per] = [
    whole(limit.max, 0),
    select({ requests: "Requests", credits: "Credits" }, limit.unit),
    select(PERIODS, limit.per ?? "month"),
  ];
  const [feature, alerts] = [
    h("input", { value: limit.feature ?? "", placeholder: "Any" }),
    list(limit.alerts, "None"),
  ];
  alerts.pattern = "[\\d,\\s]*";
  const soft = checkbox("Count, but never refuse", limit.soft);
  const prepaid = checkbox("Then take credits from packs", limit.prepaid);
  const below = h("input", {
    type: "number",
    min: "1",
    step: "1",
    value: limit.alertBelow?.toString(),
    placeholder: "None",
  });
  const fields = [
    field("Limit name", name),
    field("Maximum", max),
    field("Unit", unit),
    field("Per", per),
    field("Only for feature", feature),
    field("Alert at %", alerts),
  ];
  return {
    element: div(
      "limit-row",
      ...fields,
      soft.element,
      prepaid.element,
      field("Alert when packs are below", below),
      button("Remove", remove),
    ),
    /** @returns {Limit} */
    read: () => ({
      name: name.value.trim(),
      max: max.valueAsNumber,
      unit: unit.value,
      per: per.value,
      feature: feature.value.trim() || undefined,
      alerts: words(alerts.value).map(Number),
      soft: soft.input.checked,
      prepaid: prepaid.input.checked,
      alertBelow: below.value ? below.valueAsNumber : undefined,
    }),
  };
}

/** @param {Limit[]} limits */
function limitsEditor(limits) {
  /** @type {Set<ReturnType<typeof limitFields>>} */
  const rows = new Set();
  const [box, more] = [div("stack"), button("Add a limit", () => add({}).querySelector("input")?.focus())];
  /** @param {Partial<Limit>} limit @returns {HTMLElement} */
  function add(limit) {
    const row = limitFields(limit, () => {
      rows.delete(row);
      row.element.remove();
      more.disabled = false;
      more.focus();
    });
    more.disabled = rows.add(row).size >= MOST_LIMITS;
    return box.appendChild(row.element);
  }
  limits.forEach(add);
  const hint = h("small", {}, "All of a customer's keys share them. Renaming a limit starts its count again.");
  return {
    element: h("fieldset", {}, h("legend", {}, "Limits"), div("stack", hint, box, div("row", more))),
    read: () => [...rows].map((row) => row.read()),
  };
}

/** With no `tier`, it creates one. @param {TierRecord | undefined} tier @param {TierRecord[]} all */
export async function editTier(tier, all) {
  const id = h("input", {
    value: tier?.id ?? "",
    required: true,
    disabled: Boolean(tier),
    pattern: "[a-z][a-z0-9\\-]{0,31}",
    placeholder: "growth",
  });
  const name = h("input", { value: tier?.name ?? "", maxlength: "200", placeholder: "Growth" });
  const [scopes, features] = [list(tier?.scopes, "orders:read, orders:write"), list(tier?.features, "batch")];
  const grantable = list(tier?.grantableScopes, "None");
  const [rateLimit, maxKeys] = [whole(tier?.rateLimit ?? 30_000, 1), whole(tier?.maxKeys ?? 20, 0)];
  const [limits, archived] = [
    limitsEditor(tier?.limits ?? []),
    checkbox("Archived: no more customers can be put on it", tier?.archived),
  ];
  const fields = div(
    "pairs",
    field("Id", id, "Lower-case letters, digits and hyphens. It never changes."),
    field("Name", name, "Customers see it."),
    field("Scopes", scopes),
    field("Features", features),
    field("More scopes that a customer may ask for", grantable),
    field("Requests a minute for each key", rateLimit),
    field("Keys that a customer may create", maxKeys),
  );
  const title = tier ? `Edit ${tier.name ?? tier.id}` : "Create a plan";
  const saved = await ask({ title, verb: "Save plan", classes: "wide" }, [
    fields,
    limits.element,
    tier && archived.element,
  ], async () => {
    if (!tier && all.some((other) => other.id === id.value)) {
      throw new Error(`There is a plan with the id ${id.value} already.`);
    }
    const numbers = { rateLimit: rateLimit.valueAsNumber, maxKeys: maxKeys.valueAsNumber };
    const lists = {
      scopes: words(scopes.value),
      grantableScopes: words(grantable.value),
      features: words(features.value),
      limits: limits.read(),
    };
    await call("PUT /api/tiers/{id}", {
      id: id.value,
      body: { name: name.value.trim() || null, ...numbers, ...lists, archived: archived.input.checked },
    });
    await signIn();
    return true;
  });
  if (saved) toast("Saved. It applies to every customer on the plan within a minute.");
  return saved;
}
