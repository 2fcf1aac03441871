// A key's webhook: its events, their attempts, and its secret.

import { call, isAdmin, keyPath } from "./api.js";
import { ask, inform } from "./dialogs.js";
import { badge, button, card, code, copyable, div, field, h, messageOf, select, toast, when } from "./dom.js";
import { pagedTable } from "./views.js";

/** @typedef {import("./api.js").Key} Key */
/** @typedef {{id: string, type: string, status: string, attempts: number, createdAt: number, nextAttemptAt: ?number}} Delivery */
/** @typedef {{attempt: number, at: number, status: ?number, durationMs: number, error: ?string, response: ?string}} Attempt */

const STATUSES = { "": "All", delivered: "Delivered", "pending,retrying": "Under way", failed: "Failed" };

/** @template Data @param {Key} key @param {string} method @param {string} path @param {import("./api.js").Query} [query] @returns {Promise<Data>} */
const callFor = (key, method, path, query) =>
  isAdmin()
    ? call(`${method} ${keyPath(key.id)}/webhooks/${path}`, { query })
    : call(`${method} /v1/webhooks/${path}`, { query: { ...query, keyId: key.id } });

/** @param {Key} key @param {boolean} changeable @param {() => void} refresh */
export function webhooks(key, changeable, refresh) {
  const status = select(STATUSES);
  /** @param {Delivery} event @returns {Promise<void>} */
  const redeliver = (event) =>
    callFor(key, "POST", `events/${event.id}/redeliver`).then(() => "Queued to be sent again.", messageOf).then(toast).then(table.reload);
  const table = pagedTable({
    Event: (/** @type {Delivery} */ event) => [event.type, h("small", {}, code(event.id))],
    Status: (event) => [badge(event.status), event.status === "retrying" && h("small", {}, "Next: ", when(event.nextAttemptAt))],
    Created: (event) => when(event.createdAt),
    Actions: (event) => div("row", button(`Attempts (${event.attempts})`, () => showAttempts(key, event)), button("Redeliver", () => redeliver(event))),
  }, async (cursor) => {
    const page = await callFor(key, "GET", "events", { cursor, limit: "20", status: status.value });
    return { ...page, rows: page.events };
  }, key.webhookUrl ? "No events here yet." : "No events. Edit the key to give it a webhook URL.");
  status.addEventListener("change", table.restart);
  return card(
    "Webhook",
    changeable && button("Rotate secret", async () => (await rotateSecret(key)) && refresh()),
    key.previousWebhookSecretUntil ? h("p", { class: "note" }, "The previous secret also works until ", when(key.previousWebhookSecretUntil), ".") : null,
    key.webhookUrl && code(key.webhookUrl),
    key.webhookUrl && div("row filters", field("Delivery status", status), button("Refresh", table.reload)),
    table.element,
  );
}

/** @param {Key} key @param {Delivery} event */
function showAttempts(key, event) {
  const table = pagedTable({
    Attempt: (/** @type {Attempt} */ log) => String(log.attempt),
    Time: (log) => when(log.at),
    Result: (log) => [badge(String(log.status ?? "no answer"), log.error ? "bad" : "good"), log.error && h("small", {}, log.error)],
    Took: (log) => `${log.durationMs}\u00a0ms`,
    Reply: (log) => code(log.response ?? ""),
  }, async (cursor) => {
    const page = await callFor(key, "GET", "logs", { cursor, eventId: event.id });
    return { ...page, rows: page.logs };
  }, "No attempt has finished yet.");
  inform(`Attempts at ${event.type}`, [code(event.id), table.element], "wide");
}

/** @param {Key} key */
async function rotateSecret(key) {
  const overlap = select({ 604800: "In 7 days", 86400: "In 1 day", 3600: "In 1 hour", 0: "Now: it has leaked" }, "604800");
  const children = [h("p", {}, "Until the old secret stops, every webhook is signed with both."), field("The old secret stops working", overlap)];
  /** @type {{secret: string, previousRetainedUntil: number} | undefined} */
  const rotated = await ask({ title: "Rotate the webhook secret?", verb: "Rotate secret" }, children, () =>
    call(`POST ${keyPath(key.id)}/webhook-secret/rotate`, { body: { overlapSeconds: Number(overlap.value) } }));
  if (!rotated) return false;
  await inform("Copy your secret now", [
    h("p", { class: "note" }, "It is shown only this once."),
    copyable("Webhook secret", rotated.secret),
    h("p", {}, "The old secret works until ", when(rotated.previousRetainedUntil), "."),
  ]);
  return true;
}
