// The dialogs that revoke a key: how far to go, what that would end, and what is left afterwards.

import { call } from "./api.js";
import { ask, inform } from "./dialogs.js";
import { checkbox, div, field, h, toast } from "./dom.js";
import { keyName, shortId, tenantLink } from "./links.js";
import { isStaff, offers, viewer } from "./session.js";

/** @import {Child} from "./dom.js" */
/** @import {Deleted, KeyRecord, Tally} from "./openapi.d.ts" */

const CUSTOMERS_SHOWN = 5;

/** Resolves to nothing if it is cancelled. @param {KeyRecord} key */
export async function revokeKey(key) {
  const successors = checkbox("Also revoke the keys that replaced it");
  const cascade = checkbox(
    "Also revoke all that it created, and stop the webhooks that it set up",
    key.status === "revoked",
  );
  const since = h("input", { type: "date", max: new Date(viewer().now).toISOString().slice(0, 10) });
  const sinceField = field(
    "Only what it created since",
    since,
    "From the start of that day, UTC. Empty means everything.",
  );
  const showSince = () => sinceField.toggleAttribute("hidden", !cascade.input.checked);
  cascade.input.addEventListener("change", showSince);
  showSince();
  const children = [
    h(
      "p",
      {},
      key.status === "revoked"
        ? `${key.key} is revoked already.`
        : `${key.key} is refused from its very next request. This cannot be undone.`,
    ),
    key.id === viewer().keyId && h("p", { class: "note" }, "You are signed in with this key, and will be signed out."),
    key.status !== "active" && successors.element,
    offers(key, "cascade") && div("stack", cascade.element, sinceField),
  ];
  const cascades = () => offers(key, "cascade") && cascade.input.checked;
  /** @param {boolean} [isDryRun] */
  const send = (isDryRun) => {
    const reach = cascades() && { cascade: "true", since: since.value && String(Date.parse(since.value)) };
    return call(isStaff() ? "DELETE /api/keys/{key}" : "DELETE /v1/auth/api-keys/{id}", {
      id: key.id,
      query: { successors: successors.input.checked && "true", ...reach, dryRun: isDryRun && "true" },
    });
  };
  let answer = await ask(
    { title: `Revoke ${keyName(key)}?`, verb: "Revoke key", danger: true },
    children,
    () => send(cascades()),
  );
  if (answer?.wouldEnd) {
    const forecast = [
      ...counts("Nothing has been revoked yet. This would end", answer.wouldEnd),
      ...left(answer, "would still work"),
    ];
    answer = await ask({ title: "Revoke all of this?", verb: "Revoke all", danger: true }, forecast, () => send());
  }
  if (!answer) return undefined;
  const remaining = left(answer, "still works");
  if (remaining.length) await inform("Revoked, but some access remains", remaining);
  else toast("Revoked.");
  return answer;
}

/** @param {Deleted} answer @param {string} works @returns {Child[]} */
function left({ successorId, predecessorIds = [], stillWorking }, works) {
  const examples = stillWorking?.examples.map(({ id, kind }) => h("li", {}, `${noun(kind)} `, link(id, kind))) ?? [];
  return [
    ...(successorId
      ? [
        h(
          "p",
          { class: "note" },
          "This key was rotated, and its successor ",
          link(successorId),
          ` ${works}. If the key was stolen, the thief may have that one.`,
        ),
      ]
      : []),
    ...predecessorIds.map((id) =>
      h("p", { class: "note" }, "It replaced ", link(id), `, which ${works} until its grace period ends.`)
    ),
    ...(stillWorking ? [...counts(`What it created that ${works}`, stillWorking), h("ul", {}, ...examples)] : []),
  ];
}

/** @param {string} label @param {Tally} tally @returns {Child[]} */
function counts(label, { total, complete, kinds, tenants, tenantCount }) {
  const customers = tenants.slice(0, CUSTOMERS_SHOWN).map((each) =>
    h("li", {}, tenantLink(each.tenantId), `: ${listed(each.kinds)}`)
  );
  const others = tenantCount > CUSTOMERS_SHOWN &&
    h("li", {}, `and ${(tenantCount - CUSTOMERS_SHOWN).toLocaleString()} more customers`);
  return [
    h(
      "p",
      {},
      `${label}: `,
      h("b", {}, total ? listed(kinds) : "nothing that was found"),
      complete ? "." : ". There may be more: the count was cut short.",
    ),
    tenantCount > 1 && h("ul", {}, ...customers, others),
  ];
}

/** @param {string} kind */
const noun = (kind) => kind.replace("_url", " URL").replaceAll("_", " ");

/** @param {Tally["kinds"]} kinds */
const listed = (kinds) =>
  Object.entries(kinds).map(([kind, count]) => `${count.toLocaleString()} ${noun(kind)}${count === 1 ? "" : "s"}`).join(
    ", ",
  );

/** Only API keys and endpoints have pages. @param {string} id @param {string} [kind] */
function link(id, kind = "key") {
  if (!/^(key|verifier|admin_key|webhook_url)$|endpoint$/.test(kind)) return shortId(id);
  const element = h("a", { href: `#/${kind.endsWith("endpoint") ? "endpoints" : "keys"}/${id}` }, shortId(id));
  element.addEventListener("click", () => element.closest("dialog")?.close());
  return element;
}
