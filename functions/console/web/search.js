// One box that finds a key or a customer.

import { call, Refusal } from "./api.js";
import { button, card, h, heading } from "./dom.js";
import { keyColumns } from "./keys.js";
import { viewer } from "./session.js";
import { TENANT_COLUMNS } from "./tenants.js";
import { empty, table } from "./views.js";

/** @import {KeyRecord, TenantRecord} from "./openapi.d.ts" */

/** A key that Keyward made, as its prefix and the rest. The configured start holds only letters, digits and `_`. */
const generatedKey = () =>
  new RegExp(`((?:(?<![A-Za-z0-9])${viewer().keyStart}|[A-Za-z0-9]+_(?:live|test)_)[A-Za-z0-9]{8})([A-Za-z0-9]{24})?`);
/** What stands before a key that was copied from a request or a settings file. */
const LABEL = /^(?:(?:export\s+)?[\w-]*(?:key|token|secret|authorization)["']?\s*[:=]\s*)?(?:(?:bearer|api-key)\s+)?/i;
const QUOTES = /^["'`“‘]|["'`”’][,;]?$/g;
const ID = /^(key|ten)_[A-Za-z0-9]{1,40}$/;
const LOOKS_SECRET = /[A-Za-z0-9+/]{24}/;
const SHORTEST_KEY = 12;
const LONGEST_IMPORTED_PREFIX = 8;
const MOST = 25;

/** It may be a secret, so it is kept out of the address bar and the history. */
let wanted = "";
/** The user has said so. */
let isNoSecret = false;

export function searchBox() {
  const input = h("input", {
    type: "search",
    id: "search",
    "aria-label": "Search",
    "aria-keyshortcuts": "/",
    placeholder: "Search by key, prefix, name or id",
    autocomplete: "off",
    spellcheck: "false",
  });
  const form = h("form", { role: "search" }, input);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    wanted = input.value.trim().replace(QUOTES, "").replace(LABEL, "").replace(QUOTES, "").replace(/(…|\.{3})$/, "");
    isNoSecret = false;
    if (location.hash === "#/search") dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = "#/search";
  });
  return form;
}

addEventListener("keydown", (event) => {
  const box = document.getElementById("search");
  if (event.key !== "/" || !box || document.querySelector("dialog, input:focus, select:focus")) return;
  event.preventDefault();
  box.focus();
});

export async function searchPage() {
  const text = wanted;
  if (!text) {
    return [
      heading("Search"),
      empty("Type in the box above", "It takes a key, the start of one, a name, an id or an external id."),
    ];
  }
  const { keys, tenants, wasHeldBack } = await find(text);
  const sendWhole = () => {
    isNoSecret = true;
    dispatchEvent(new HashChangeEvent("hashchange"));
  };
  const [only, ...others] = [
    ...keys.map((key) => `keys/${key.id}`),
    ...tenants.map((tenant) => `tenants/${tenant.id}`),
  ];
  if (only && !others.length && text === wanted && location.hash === "#/search") location.replace(`#/${only}`);
  /** @param {unknown[]} rows */
  const cut = (rows) => rows.length >= MOST && h("small", {}, "There may be more. Type more of it.");
  return [
    heading("Search results", wasHeldBack && button("It is a name or an external id", sendWhole)),
    !only &&
    empty(
      "Nothing matches",
      "Names and keys are matched by their start. If a key is from before an upgrade, run keyward migrate.",
    ),
    tenants.length > 0 && card("Customers", cut(tenants), table(TENANT_COLUMNS, tenants)),
    keys.length > 0 && card("Keys", cut(keys), table(keyColumns(true), keys)),
  ];
}

/** @param {string} q @returns {Promise<KeyRecord[]>} */
const keysFor = async (q) => (await call("GET /api/keys", { query: { q, total: "false", limit: String(MOST) } })).keys;

/** @param {import("./api.js").Query<"GET /api/tenants">} query @returns {Promise<TenantRecord[]>} */
const tenantsFor = async (query) =>
  (await call("GET /api/tenants", { query: { ...query, limit: String(MOST) } })).tenants;

/** Of what may be a key, only the prefix goes into a URL. @param {string} text @returns {Promise<{keys: KeyRecord[], tenants: TenantRecord[], wasHeldBack?: boolean}>} */
async function find(text) {
  const [generated, prefix, rest] = text.match(generatedKey()) ?? [];
  const word = /\s/.test(text) ? text.split(/[\s"'`]+/).find((each) => LOOKS_SECRET.test(each)) : undefined;
  const secret = generated ?? word ?? text;
  if (!isNoSecret && secret.length >= SHORTEST_KEY && /^[!-~]+$/.test(secret) && !ID.test(text)) {
    const found = await keysFor(prefix ?? secret.slice(0, LONGEST_IMPORTED_PREFIX));
    const keys = found.filter((key) => key.prefix && secret.toLowerCase().startsWith(key.prefix.toLowerCase()));
    const wasHeldBack = !prefix && (keys.length > 0 || LOOKS_SECRET.test(text));
    const whole = (rest || wasHeldBack) && await call("POST /api/keys/find", { body: { key: secret } })
      .catch((
        error,
      ) => (error instanceof Refusal && [400, 404].includes(error.status) ? undefined : Promise.reject(error)));
    if (whole) return { keys: [whole], tenants: [] };
    if (prefix || wasHeldBack) return { keys, tenants: [], wasHeldBack: wasHeldBack || (!rest && !keys.length) };
  }
  const couldBeExternalId = text.length <= 255 && !/\p{Cc}/u.test(text);
  const [keys, named, [holder]] = await Promise.all([
    keysFor(text),
    tenantsFor({ q: text }),
    couldBeExternalId ? tenantsFor({ externalId: text }) : [],
  ]);
  return { keys, tenants: holder ? [holder, ...named.filter((tenant) => tenant.id !== holder.id)] : named };
}
