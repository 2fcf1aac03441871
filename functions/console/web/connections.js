// The applications that a customer has connected with OAuth.

import { call } from "./api.js";
import { ask } from "./dialogs.js";
import { button, code, div, h, heading, toast, when } from "./dom.js";
import { keyLink } from "./links.js";
import { may } from "./session.js";
import { empty, pagedTable } from "./views.js";
import { scopesWord } from "./words.js";

/** @import {ConnectedApplication, TenantRecord} from "./openapi.d.ts" */

export const connectionsPage = () => [heading("Applications"), div("card", connections())];

/** @param {TenantRecord} [tenant] For staff. */
export function connections(tenant) {
  /** @param {ConnectedApplication} application @returns {Promise<void>} */
  async function disconnect({ id, name, host }) {
    const effect = h("p", {}, `${host} is refused from its next request. It can be connected again.`);
    const done = await ask(
      { title: `Disconnect ${name ?? host}?`, verb: "Disconnect", danger: true },
      [effect],
      () => call(tenant ? "DELETE /api/keys/{key}" : "DELETE /v1/auth/connections/{id}", { id }),
    );
    if (done) await list.reload().then(() => toast("Disconnected."));
  }
  const list = pagedTable(
    {
      // An application chooses its own name, so its host is always beside that.
      Application: (
        /** @type {ConnectedApplication} */ it,
      ) => [h("b", {}, it.name ?? "Unnamed application"), h("small", {}, it.host)],
      [scopesWord()]: (it) => [code(it.scopes.join(", ")), h("small", {}, it.resource)],
      Key: (it) => (it.keyId ? keyLink(it.keyId) : h("span", { class: "soft" }, "None")),
      Connected: (it) => when(it.createdAt),
      ...(may("endConnections") && { "#Actions": (it) => div("row end", button("Disconnect", () => disconnect(it))) }),
    },
    async (cursor) => {
      const page = await call(tenant ? "GET /api/tenants/{id}/connections" : "GET /v1/auth/connections", {
        id: tenant?.id,
        query: { cursor },
      });
      return { ...page, rows: page.connections };
    },
    () =>
      empty(
        "No application is connected",
        "An application, such as a chat assistant, is listed here once it has been given access.",
      ),
  );
  return list.element;
}
