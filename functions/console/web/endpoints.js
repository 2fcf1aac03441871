// The list of webhook endpoints, and one endpoint's page.

import { call } from "./api.js";
import { deliveries, rotateSecret } from "./deliveries.js";
import {
  badge,
  button,
  card,
  code,
  div,
  facts,
  field,
  fill,
  h,
  heading,
  messageOf,
  select,
  toast,
  trail,
  when,
} from "./dom.js";
import { addEndpoint, deleteEndpoint, editEndpoint, replayMissed, switchEndpoint } from "./endpoint_forms.js";
import { tenantLink } from "./links.js";
import { isStaff, may, offers } from "./session.js";
import { empty, pagedTable } from "./views.js";

/** @import {EndpointRecord} from "./openapi.d.ts" */
/** @typedef {import("./api.js").Query<"GET /v1/webhooks/endpoints">} Query */

/** @type {Record<string, [label: string, query: Query, whenEmpty: string]>} */
const VIEWS = {
  failing: ["Failing", { status: "failing" }, "No endpoint is failing"],
  disabled: ["Disabled", { status: "disabled" }, "No endpoint is disabled"],
  all: ["All", {}, "No endpoints yet"],
  own: ["Your own", { tenantId: "ten_admin" }, "You have no endpoint of your own"],
};

/** @type {Record<string, string>} */
const WHY_DISABLED = {
  manual: "Someone disabled this endpoint.",
  gone: "This endpoint was disabled because it answered 410 Gone.",
  failing: "This endpoint was disabled after five days of failures.",
  cascade: "This endpoint was disabled when the key that set it up was revoked.",
};

/** @param {EndpointRecord} endpoint */
const owner = ({ tenantId }) => (tenantId ? tenantLink(tenantId) : "Your own");

/** @param {EndpointRecord} endpoint */
const events = ({ eventTypes }) => (eventTypes.length ? code(eventTypes.join(", ")) : "All events");

/** @param {boolean} withOwner @returns {import("./views.js").Columns<EndpointRecord>} */
export const endpointColumns = (withOwner) => ({
  URL: (it) => [h("a", { href: `#/endpoints/${it.id}` }, it.url), it.description && h("small", {}, it.description)],
  ...(withOwner && { Customer: owner }),
  Events: events,
  Status: (it) => [badge(it.status), it.status === "failing" && h("small", {}, "Since ", when(it.failingSince))],
});

/** @param {() => Query} query @returns {import("./views.js").Reader<EndpointRecord>} */
export const endpointsWhere = (query) => async (cursor) => {
  const page = await call("GET /v1/webhooks/endpoints", { query: { cursor, limit: "25", ...query() } });
  return { ...page, rows: page.endpoints };
};

/** One customer's. @param {string} [tenantId] For staff. */
export function endpointList(tenantId) {
  const { element } = pagedTable(
    endpointColumns(false),
    endpointsWhere(() => ({ tenantId })),
    () => empty("No endpoints yet", "An endpoint is a URL that is sent each event as it happens."),
  );
  return { element, create: button("Add endpoint", () => addEndpoint(tenantId), tenantId ? "" : "primary") };
}

export function endpointsPage() {
  if (!isStaff()) {
    const { element, create } = endpointList();
    return [heading("Webhooks", may("createEndpoints") && create), div("card", element)];
  }
  const view = select(Object.fromEntries(Object.entries(VIEWS).map(([name, [label]]) => [name, label])));
  const table = pagedTable(
    endpointColumns(true),
    endpointsWhere(() => VIEWS[view.value][1]),
    () => empty(VIEWS[view.value][2]),
  );
  view.addEventListener("change", table.restart);
  const add = may("administer") && button("Add your own endpoint", () => addEndpoint(), "primary");
  return [heading("Webhooks", add), div("card stack", div("row filters", field("Endpoints", view)), table.element)];
}

/** @param {string} id @param {() => void} refresh */
export async function endpointPage(id, refresh) {
  const endpoint = await call("GET /v1/webhooks/endpoints/{id}", { id, query: { actions: "true" } });
  const [changeable, replays, isWithinReach] = [
    offers(endpoint, "edit"),
    offers(endpoint, "replay"),
    offers(endpoint, "readDeliveries"),
  ];
  const status = h("span", {}, badge(endpoint.status));
  const readStatus = () =>
    call("GET /v1/webhooks/endpoints/{id}", { id }).then((latest) => fill(status, badge(latest.status)), () => {});
  const sent = isWithinReach ? deliveries(id, replays, readStatus) : null;
  /** @param {string} label @param {() => Promise<unknown>} change */
  const action = (label, change) => changeable && button(label, async () => (await change()) && refresh());
  const test = () =>
    call("POST /v1/webhooks/endpoints/{id}/test", { id }).then(() => "A test event is on its way.", messageOf).then(
      toast,
    ).then(() => sent?.watch());
  return [
    trail("endpoints", "Webhooks"),
    heading(
      [endpoint.description ?? new URL(endpoint.url).host, status],
      changeable && !endpoint.disabled && button("Send test", test),
      action("Edit", () => editEndpoint(endpoint)),
      action(endpoint.disabled ? "Enable" : "Disable", () => switchEndpoint(endpoint)),
      changeable && button("Delete", () => deleteEndpoint(endpoint), "danger"),
    ),
    endpoint.disabledReason &&
    h(
      "p",
      { class: "note" },
      `${WHY_DISABLED[endpoint.disabledReason]} Once it is enabled, what it missed can be replayed.`,
    ),
    !isWithinReach && !isStaff() &&
    h("p", { class: "note" }, "Support set this endpoint up, so only they can change it or see its deliveries."),
    card(
      "Details",
      action("Rotate secret", () => rotateSecret("POST /v1/webhooks/endpoints/{id}/rotate-secret", id)),
      facts({
        URL: code(endpoint.url),
        Customer: isStaff() && owner(endpoint),
        Events: events(endpoint),
        "Failing since": endpoint.failingSince && when(endpoint.failingSince),
        "Previous secret works until": endpoint.previousSecretUntil && when(endpoint.previousSecretUntil),
        Created: when(endpoint.createdAt),
      }),
    ),
    sent &&
    card(
      "Deliveries",
      replays && button("Replay missed events", async () => (await replayMissed(endpoint)) && sent.watch()),
      ...sent.content,
    ),
  ];
}
