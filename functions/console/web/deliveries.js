// What an endpoint has been sent, and the parts that a key's own webhook shares.

import { call } from "./api.js";
import { ask, inform } from "./dialogs.js";
import { badge, button, code, copyable, div, field, h, messageOf, select, toast, when } from "./dom.js";
import { empty, pagedTable, table } from "./views.js";

/** @import {EndpointDelivery, WebhookLog} from "./openapi.d.ts" */

export const DELIVERY_STATUSES = {
  "": "All",
  delivered: "Delivered",
  "pending,retrying": "Under way",
  "failed,skipped": "Failed or skipped",
};
/** Milliseconds between looks at a delivery that is about to be made. */
const WAITS = [1000, 3000, 8000];

/** @param {WebhookLog} attempt */
const result = (
  attempt,
) => [
  badge(String(attempt.status ?? "no answer"), attempt.error ? "bad" : "good"),
  attempt.error && h("small", {}, attempt.error),
];

/** @type {import("./views.js").Columns<WebhookLog>} */
export const ATTEMPT_COLUMNS = {
  Attempt: (log) => String(log.attempt),
  Time: (log) => when(log.at),
  Result: result,
  Took: (log) => `${log.durationMs}\u00a0ms`,
  Reply: (log) => code(log.response ?? ""),
};

/** @param {string} id The endpoint's. @param {boolean} replays Whether to offer that. @param {() => unknown} alsoLook */
export function deliveries(id, replays, alsoLook) {
  const status = select(DELIVERY_STATUSES);
  /** @param {EndpointDelivery} event */
  const replay = ({ eventId }) =>
    call("POST /v1/webhooks/endpoints/{id}/replay", { id, body: { eventId } }).then(
      () => "It will be sent again.",
      messageOf,
    ).then(toast).then(watch);
  const list = pagedTable(
    {
      Event: (/** @type {EndpointDelivery} */ event) => [event.type, h("small", {}, when(event.createdAt))],
      Status: (
        event,
      ) => [badge(event.status), event.status === "retrying" && h("small", {}, "Next: ", when(event.nextAttemptAt))],
      "Last attempt": (
        { attempts },
      ) => (attempts.length ? result(attempts[attempts.length - 1]) : h("span", { class: "soft" }, "None")),
      "#Actions": (event) =>
        div("row end", button("View", () => show(event)), replays && button("Replay", () => replay(event))),
    },
    async (cursor) => {
      const page = await call("GET /v1/webhooks/endpoints/{id}/deliveries", {
        id,
        query: { cursor, limit: "20", status: status.value },
      });
      return { ...page, rows: page.deliveries };
    },
    () => (status.value
      ? empty("No deliveries have this status")
      : empty("Nothing has been sent yet", "Deliveries are kept for 30 days.")),
  );
  status.addEventListener("change", list.restart);

  /** Looks again a few times, since a delivery is made a moment after it is asked for. */
  async function watch() {
    for (const wait of WAITS) {
      await new Promise((resolve) => setTimeout(resolve, wait));
      if (!list.element.isConnected) return;
      await Promise.all([list.reload(), alsoLook()]);
    }
  }
  return {
    watch,
    content: [div("row filters", field("Delivery status", status), button("Refresh", list.reload)), list.element],
  };
}

/** @param {EndpointDelivery} event */
function show({ type, eventId, payload, attempts }) {
  const tried = attempts.length ? table(ATTEMPT_COLUMNS, attempts.toReversed()) : empty("No attempt has finished yet");
  inform(type, [code(eventId), tried, copyable("Payload", JSON.stringify(payload, null, 2))], "wide");
}

/** @param {Extract<keyof import("./openapi.d.ts").Operations, `POST ${string}{${string}}/${"rotate-secret" | "webhook-secret/rotate"}`>} route @param {string} id */
export async function rotateSecret(route, id) {
  const overlap = select(
    { 604800: "In 7 days", 86400: "In 1 day", 3600: "In 1 hour", 0: "Now: it has leaked" },
    "604800",
  );
  const children = [
    h("p", {}, "Until the old secret stops, every webhook is signed with both."),
    field("The old secret stops working", overlap),
  ];
  const rotated = await ask(
    { title: "Rotate the webhook secret?", verb: "Rotate secret" },
    children,
    () => call(route, { id, body: { overlapSeconds: Number(overlap.value) } }),
  );
  if (rotated?.secret) {
    await showSecret(
      rotated.secret,
      h("p", {}, "The old secret works until ", when(rotated.previousRetainedUntil), "."),
    );
  }
  return rotated;
}

/** @param {string} secret @param {HTMLElement} [more] */
export const showSecret = (secret, more) =>
  inform("Copy your secret now", [
    h("p", { class: "note" }, "It is shown only this once. Use it to check each webhook's signature."),
    copyable("Webhook secret", secret),
    more,
  ]);
