// The IP addresses that are locked out, for staff.

import { call } from "./api.js";
import { button, code, div, h, heading, messageOf, toast, when } from "./dom.js";
import { may } from "./session.js";
import { empty, pagedTable } from "./views.js";

/** @import {Lockout} from "./openapi.d.ts" */

/** @param {Lockout} lockout */
const network = ({ address }) => (address.includes(":") ? `${address}/64` : address);

export function lockoutsPage() {
  /** @param {Lockout} lockout @returns {Promise<void>} */
  const clear = ({ address }) =>
    call("DELETE /api/lockouts/{address}", { id: address }).then(() => `${address} can try again.`, messageOf).then(
      toast,
    ).then(table.reload);
  const table = pagedTable({
    "IP address": (/** @type {Lockout} */ lockout) => code(network(lockout)),
    "Locked until": (lockout) => when(lockout.until),
    "#Actions": (lockout) =>
      div(
        "row end",
        h("a", { href: `#/audit/${encodeURIComponent(network(lockout))}`, class: "button" }, "See its failures"),
        may("clearLockouts") && button("Unlock", () => clear(lockout)),
      ),
  }, async (cursor) => {
    const page = await call("GET /api/lockouts", { query: { cursor } });
    return { ...page, rows: page.lockouts };
  }, () => empty("No IP address is locked out"));
  const rule = h(
    "p",
    { class: "soft" },
    "An IP address is locked out for 5 minutes once it has sent 10 bad keys within 5 minutes.",
  );
  return [heading("Lockouts", button("Refresh", table.reload)), rule, div("card", table.element)];
}
