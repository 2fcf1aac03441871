// The dialogs that add and change a webhook endpoint.

import { call } from "./api.js";
import { showSecret } from "./deliveries.js";
import { ask } from "./dialogs.js";
import { field, h, select, toast } from "./dom.js";
import { changes, words } from "./fields.js";
import { isStaff, now } from "./session.js";

/** @import {EndpointRecord} from "./openapi.d.ts" */

/** @param {EndpointRecord} [endpoint] */
function endpointFields(endpoint) {
  const url = h("input", {
    type: "url",
    required: true,
    value: endpoint?.url ?? "",
    placeholder: "https://example.com/hooks",
  });
  const description = h("input", { value: endpoint?.description ?? "", maxlength: "200" });
  const types = h("input", {
    value: endpoint?.eventTypes.join(", ") ?? "",
    placeholder: "limit.threshold, key.*",
    spellcheck: "false",
  });
  return {
    elements: [
      field("URL", url),
      field("Description", description, "Optional."),
      field("Events", types, "Separate them with commas. Empty sends all."),
    ],
    read: () => ({ url: url.value, description: description.value.trim() || null, eventTypes: words(types.value) }),
  };
}

/** @param {string} [tenantId] For staff: whose it is. Without one, it is the operator's. */
export async function addEndpoint(tenantId) {
  const form = endpointFields();
  const whose = isStaff() && !tenantId &&
    h(
      "p",
      { class: "soft" },
      "It gets Keyward's own events for every customer. To add one for a customer, go to its page.",
    );
  const endpoint = await ask(
    { title: "Add an endpoint", verb: "Add endpoint" },
    [whose, ...form.elements],
    async () => {
      // With the customer's own scopes, the customer can manage it too.
      const scopes = tenantId ? (await call("GET /api/tenants/{id}", { id: tenantId })).grantableScopes : undefined;
      return call("POST /v1/webhooks/endpoints", {
        body: { ...form.read(), tenantId, scopes },
        says: { CONFLICT: "You have as many endpoints as are allowed. Delete one first." },
      });
    },
  );
  if (!endpoint?.secret) return;
  await showSecret(endpoint.secret);
  location.hash = `#/endpoints/${endpoint.id}`;
}

/** @param {EndpointRecord} endpoint */
export function editEndpoint(endpoint) {
  const form = endpointFields(endpoint);
  const before = form.read();
  return ask(
    { title: "Edit the endpoint", verb: "Save" },
    form.elements,
    () => call("PATCH /v1/webhooks/endpoints/{id}", { id: endpoint.id, body: changes(before, form.read()) }),
  );
}

/** @param {EndpointRecord} endpoint */
export function switchEndpoint({ id, disabled }) {
  const verb = disabled ? "Enable" : "Disable";
  const effect = disabled
    ? "It gets new events from now on."
    : "It gets no events until it is enabled. What it misses can be replayed for 30 days.";
  return ask(
    { title: `${verb} the endpoint?`, verb: `${verb} endpoint` },
    [h("p", {}, effect)],
    () => call("PATCH /v1/webhooks/endpoints/{id}", { id, body: { disabled: !disabled } }),
  );
}

/** @param {EndpointRecord} endpoint */
export async function deleteEndpoint({ id, url }) {
  const effect = h("p", {}, `Nothing more is sent to ${url}. This cannot be undone.`);
  const done = await ask(
    { title: "Delete the endpoint?", verb: "Delete endpoint", danger: true },
    [effect],
    () => call("DELETE /v1/webhooks/endpoints/{id}", { id }),
  );
  if (done) location.hash = "#/endpoints";
}

/** @param {EndpointRecord} endpoint */
export async function replayMissed({ id }) {
  const hours = select(
    { 1: "The last hour", 24: "The last day", 168: "The last 7 days", 720: "The last 30 days" },
    "24",
  );
  const children = [
    h("p", {}, "Every event that has not been delivered is sent again, under its first id."),
    field("Events from", hours),
  ];
  const done = await ask(
    { title: "Replay missed events?", verb: "Replay" },
    children,
    () =>
      call("POST /v1/webhooks/endpoints/{id}/replay", { id, body: { since: now() - Number(hours.value) * 3_600_000 } }),
  );
  if (done) toast("They will be sent again.");
  return done;
}
