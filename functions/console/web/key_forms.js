// The dialogs that issue, edit, rotate and suspend a key.

import { BASE, call } from "./api.js";
import { ask, inform } from "./dialogs.js";
import { checkbox, copyable, div, field, h, select, toast } from "./dom.js";
import { allowlistField, changes, dayField, scopesField, tierSelect, words } from "./fields.js";
import { keyName } from "./links.js";
import { isStaff, viewer } from "./session.js";
import { isCustom, scopesWord } from "./words.js";

/** @import {KeyRecord, MintedKey, TenantRecord} from "./openapi.d.ts" */

const SAYS_WHEN_CREATING = {
  CONFLICT: "You have as many keys as your plan allows. Revoke one first.",
  REACH_EXCEEDED:
    "You cannot create this key yourself. Either it would allow more than you have, or your keys have credit limits, which only support can set.",
  RATE_LIMIT_EXCEEDED: "You have created too many keys in the last hour. Try again later.",
};

/** Whether a key is public is chosen once, and after that only its websites can change. @param {Partial<KeyRecord>} key @param {(isPublic: boolean) => void} tell */
function publicFields({ id, allowedOrigins }, tell) {
  const isPublic = checkbox("A public key, for use in web pages", Boolean(allowedOrigins));
  const input = h("input", {
    value: allowedOrigins?.join(", ") ?? "",
    placeholder: "https://app.example.com",
    spellcheck: "false",
  });
  const websites = field(
    "Websites",
    input,
    "Browsers can use it only on these. Anyone can read it there, so give it few permissions.",
  );
  function show() {
    [websites.hidden, input.required] = [!isPublic.input.checked, isPublic.input.checked];
    tell(isPublic.input.checked);
  }
  isPublic.input.addEventListener("change", show);
  show();
  return {
    elements: [!id && isPublic.element, websites],
    value: () => (isPublic.input.checked ? words(input.value) : undefined),
  };
}

/** @param {Partial<KeyRecord>} key @param {string} whenEmpty What an empty allowlist means here. @param {(id: string) => boolean} [offersTier] */
function keyFields(key, whenEmpty, offersTier) {
  const name = h("input", { value: key.name ?? "", maxlength: "200", placeholder: "Billing service" });
  const tier = offersTier && !key.role ? tierSelect(key.tier, offersTier) : null;
  const scopes = scopesField(scopesWord(), key.scopes ?? []);
  const allowlist = allowlistField(key.ipAllowlist ?? [], whenEmpty);
  const expiry = dayField("Expires", key.expiresAt);
  const url = h("input", { type: "url", value: key.webhookUrl ?? "", placeholder: "https://example.com/hooks" });
  const origins = publicFields(key, scopes.setPublic);
  const read = () => ({
    allowedOrigins: origins.value(),
    name: name.value.trim() || null,
    tier: tier?.value,
    scopes: scopes.value(),
    ipAllowlist: allowlist.value(),
    expiresAt: expiry.value(),
    webhookUrl: url.value || null,
  });
  const webhook = field(
    "Webhook URL",
    url,
    "It gets events for as long as this key works. An endpoint, under Webhooks, outlasts the key.",
  );
  const more = h(
    "details",
    { open: Boolean(key.webhookUrl) },
    h("summary", {}, "More settings"),
    div("stack", webhook),
  );
  return {
    elements: [
      field("Name", name),
      tier && field("Plan", tier),
      ...origins.elements,
      !key.role && scopes.element,
      allowlist.element,
      expiry.element,
      more,
    ],
    read,
  };
}

/** A key on a custom tier has its customer's, and any other may have a built-in one. @param {string} tier */
const tierChoice = (tier) => (isStaff() && !isCustom(tier) ? (/** @type {string} */ id) => !isCustom(id) : undefined);

/** @param {TenantRecord} [tenant] For staff: whose key it is. Without one, it gets a new customer. */
export async function createKey(tenant) {
  const { tiers, defaultTier, grantableScopes, keysFollowTier } = viewer();
  const tier = tenant?.tier ?? (isStaff() ? defaultTier : viewer().tier) ?? "basic";
  const inherited = tenant?.keysFollowTier ? tenant.grantableScopes : keysFollowTier ? grantableScopes : null;
  const unusual = ["keys:verify", ...(isCustom(tier) ? viewer().optInScopes[tier] : [])];
  const usual = (inherited ?? tiers[tier] ?? []).filter((scope) =>
    !unusual.includes(scope) && (isStaff() || grantableScopes.includes(scope))
  );
  const offersTier = isStaff() && !tenant ? () => true : inherited ? undefined : tierChoice(tier);
  const form = keyFields(
    { tier, scopes: usual },
    viewer().kind === "key" ? "Empty keeps your own key's." : "Empty allows any.",
    offersTier,
  );
  const request = isStaff() ? "POST /api/keys/create" : "POST /v1/auth/api-keys";
  const offered = form.read();
  const whose = isStaff() && !tenant &&
    h("p", { class: "soft" }, "This also adds a customer. To give a key to one that exists, go to its page.");
  const key = await ask({ title: "Create a key", verb: "Create key" }, [whose, ...form.elements], () => {
    const { ipAllowlist, ...rest } = form.read();
    // A key whose scopes were left as offered follows its plan's when they change.
    const follows = (inherited || isStaff()) && viewer().kind !== "key";
    const scopes = follows && String(rest.scopes) === String(offered.scopes) ? null : rest.scopes;
    return call(request, {
      body: { ...rest, scopes, tenantId: tenant?.id, ipAllowlist: ipAllowlist.length ? ipAllowlist : null },
      says: SAYS_WHEN_CREATING,
    });
  });
  if (key) await showSecrets(key);
  return key;
}

/** @param {MintedKey} key */
function showSecrets(key) {
  const advice = key.allowedOrigins
    ? "Put it in the pages of your websites."
    : "Keep it out of logs and client-side code.";
  return inform("Copy your key now", [
    h("p", { class: "note" }, `It is shown only this once. ${advice}`),
    copyable("API key", key.key ?? ""),
    key.webhookSecret && (key.webhookUrl || isStaff()) && copyable("Webhook secret", key.webhookSecret),
    !key.allowedOrigins && copyable("Try it", `curl ${BASE}/v1/auth/api-keys/me -H 'X-API-Key: ${key.key}'`),
  ]);
}

/** @param {KeyRecord} key */
export async function editKey(key) {
  const form = keyFields(key, "Empty allows any.", tierChoice(key.tier));
  const before = form.read();
  const saved = await ask(
    { title: `Edit ${keyName(key)}`, verb: "Save" },
    form.elements,
    () =>
      call(isStaff() ? "PATCH /api/keys/{key}" : "PATCH /v1/auth/api-keys/{id}", {
        id: key.id,
        body: changes(before, form.read()),
      }),
  );
  if (saved) toast("Saved. It applies from the key's next request.");
  return saved;
}

/** @param {KeyRecord} key */
export async function rotateKey(key) {
  const grace = select(
    { 0: "Now", 3600: "In 1 hour", 86400: "In 1 day", 604800: "In 7 days", 2592000: "In 30 days" },
    "86400",
  );
  const children = [h("p", {}, "You get a new key with the same settings."), field("The old key stops working", grace)];
  const successor = await ask(
    { title: `Rotate ${keyName(key)}?`, verb: "Rotate key" },
    children,
    () =>
      call(isStaff() ? "POST /api/keys/{key}/rotate" : "POST /v1/auth/api-keys/{id}/rotate", {
        id: key.id,
        body: { graceSeconds: Number(grace.value) },
        says: {
          CONFLICT:
            "This key has been replaced already, or too many older versions of it still work. Revoke one of those.",
        },
      }),
  );
  if (successor) await showSecrets(successor);
  return successor;
}

/** Or resumes it. @param {KeyRecord} key */
export function suspendKey(key) {
  const verb = key.disabled ? "Resume" : "Suspend";
  const effect = key.disabled
    ? "It works again from its next request."
    : "It is refused from its next request, until you resume it. Rotating it does not get round that.";
  return ask(
    { title: `${verb} ${keyName(key)}?`, verb: `${verb} key`, danger: !key.disabled },
    [h("p", {}, effect)],
    () => call("PATCH /api/keys/{key}", { id: key.id, body: { disabled: !key.disabled } }),
  );
}
