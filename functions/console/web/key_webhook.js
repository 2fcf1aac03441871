// A key's own webhook: its events, their attempts, and its secret.

import { call } from "./api.js";
import { ATTEMPT_COLUMNS, DELIVERY_STATUSES, rotateSecret } from "./deliveries.js";
import { inform } from "./dialogs.js";
import { badge, button, card, code, div, field, h, messageOf, select, toast, when } from "./dom.js";
import { isStaff, may, offers } from "./session.js";
import { empty, pagedTable } from "./views.js";

/** @import {KeyRecord, WebhookEvent} from "./openapi.d.ts" */

/** Nothing, for a key that has no webhook URL. @param {KeyRecord} key @param {() => void} refresh */
export function keyWebhook(key, refresh) {
  if (!key.webhookUrl) return null;
  const status = select(DELIVERY_STATUSES);
  /** @param {WebhookEvent} event @returns {Promise<void>} */
  const replay = ({ id }) => {
    const sent = isStaff()
      ? call("POST /api/keys/{key}/webhooks/events/{id}/redeliver", { id: [key.id, id] })
      : call("POST /v1/webhooks/events/{id}/redeliver", { id, query: { keyId: key.id } });
    return sent.then(() => "It will be sent again.", messageOf).then(toast).then(table.reload);
  };
  const rotate = () =>
    rotateSecret(
      isStaff() ? "POST /api/keys/{key}/webhook-secret/rotate" : "POST /v1/auth/api-keys/{id}/webhook-secret/rotate",
      key.id,
    );
  const table = pagedTable({
    Event: (/** @type {WebhookEvent} */ event) => [event.type, h("small", {}, code(event.id))],
    Status: (
      event,
    ) => [badge(event.status), event.status === "retrying" && h("small", {}, "Next: ", when(event.nextAttemptAt))],
    Created: (event) => when(event.createdAt),
    "#Actions": (event) =>
      div(
        "row end",
        may("readWebhookLogs") && button(`Attempts (${event.attempts})`, () => showAttempts(key, event)),
        offers(key, "replay") && button("Replay", () => replay(event)),
      ),
  }, async (cursor) => {
    const page = await call(isStaff() ? "GET /api/keys/{key}/webhooks/events" : "GET /v1/webhooks/events", {
      id: key.id,
      query: { keyId: !isStaff() && key.id, cursor, limit: "10", status: status.value },
    });
    return { ...page, rows: page.events };
  }, () => empty("No events here yet"));
  status.addEventListener("change", table.restart);
  return card(
    "This key's webhook",
    offers(key, "edit") && button("Rotate secret", async () => (await rotate()) && refresh()),
    key.previousWebhookSecretUntil
      ? h("p", { class: "note" }, "The previous secret also works until ", when(key.previousWebhookSecretUntil), ".")
      : null,
    code(key.webhookUrl),
    div("row filters", field("Delivery status", status), button("Refresh", table.reload)),
    table.element,
  );
}

/** @param {KeyRecord} key @param {WebhookEvent} event */
function showAttempts(key, event) {
  const table = pagedTable(ATTEMPT_COLUMNS, async (cursor) => {
    const page = await call(isStaff() ? "GET /api/keys/{key}/webhooks/logs" : "GET /v1/webhooks/logs", {
      id: key.id,
      query: { keyId: !isStaff() && key.id, cursor, eventId: event.id },
    });
    return { ...page, rows: page.logs };
  }, () => empty("No attempt has finished yet"));
  inform(`Attempts at ${event.type}`, [code(event.id), table.element], "wide");
}
