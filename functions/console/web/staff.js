// The staff who are signed in with SSO, for an owner.

import { call } from "./api.js";
import { button, div, h, heading, messageOf, toast, when } from "./dom.js";
import { viewer } from "./session.js";
import { empty, pagedTable } from "./views.js";
import { capitalised } from "./words.js";

/** @import {StaffSession} from "./openapi.d.ts" */

export function staffPage() {
  /** @param {StaffSession} session @returns {Promise<void>} */
  const end = ({ id }) =>
    call("DELETE /api/staff-sessions/{id}", { id }).then(() => "The session has ended.", messageOf).then(toast).then(
      table.reload,
    );
  const table = pagedTable({
    Person: (
      /** @type {StaffSession} */ session,
    ) => [session.person, session.id === viewer().keyId && h("small", {}, "This session")],
    Role: (session) => capitalised(session.role),
    "Signed in": (session) => when(session.createdAt),
    Until: (session) => when(session.expiresAt),
    "#Actions": (session) => div("row end", button("End session", () => end(session))),
  }, async (cursor) => {
    const page = await call("GET /api/staff-sessions", { query: { cursor } });
    return { ...page, rows: page.sessions };
  }, () => empty("Nobody is signed in with SSO"));
  const rule = h(
    "p",
    { class: "soft" },
    "Removing someone at your identity provider does not end their session. End it here as well.",
  );
  return [heading("Staff", button("Refresh", table.reload)), rule, div("card", table.element)];
}
