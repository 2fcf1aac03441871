// The staff's start page: how busy the API is, and who needs attention.

import { call } from "./api.js";
import { refusals } from "./audit.js";
import { card, div, h, heading } from "./dom.js";
import { endpointColumns, endpointsWhere } from "./endpoints.js";
import { lastDays } from "./periods.js";
import { TENANT_COLUMNS, tenantsWhere } from "./tenants.js";
import { bar, dailyChart, everyDay, isQuota } from "./usage.js";
import { empty, gather, loaded, table } from "./views.js";
import { counted } from "./words.js";

/** @import {TenantRecord} from "./openapi.d.ts" */
/** @import {Columns, Reader} from "./views.js" */

const SHOWN = 5;

export function staffOverviewPage() {
  const traffic = loaded(async () =>
    dailyChart(
      everyDay(await call("GET /api/usage", { query: { sort: "requests", limit: "1", ...lastDays(30) } })),
      "requests",
    )
  );
  const { Name, Plan } = TENANT_COLUMNS;
  const limit = String(SHOWN);
  const near = firstFew(
    { Name, "Fullest limit": fullest },
    tenantsWhere(() => ({ nearLimit: "true", limit })),
    "Nobody is near a limit",
  );
  const unpaid = firstFew({ Name, Plan }, tenantsWhere(() => ({ status: "unpaid", limit })), "Nobody is unpaid");
  const failing = firstFew(
    endpointColumns(true),
    endpointsWhere(() => ({ status: "failing", limit })),
    "No endpoint is failing",
  );
  return [
    heading("Overview"),
    card("Traffic in the last 30 days", more("top", "Who used it"), traffic.element),
    div("halves", card("Near a limit", more("tenants/near"), near), card("Unpaid", more("tenants/unpaid"), unpaid)),
    card("Failing endpoints", more("endpoints"), failing),
    card("Recent refusals", more("audit", "See the log"), refusals({})),
  ];
}

/** @param {string} page */
const more = (page, text = "See all") => h("a", { href: `#/${page}` }, text);

/** @template Row @param {Columns<Row>} columns @param {Reader<Row>} read @param {string} none */
function firstFew(columns, read, none) {
  return loaded(async () => {
    const { rows, cursor } = await gather(read, SHOWN);
    if (!rows.length) return [empty(cursor ? "None among the newest. Go on with See all" : none)];
    return [table(columns, rows.slice(0, SHOWN))];
  }).element;
}

/** The quota of which the least is left. @param {TenantRecord} tenant */
function fullest({ id }) {
  return loaded(async () => {
    const { limits } = await call("GET /api/tenants/{id}/limits", { id });
    const [first] = limits.filter((each) => isQuota(each) && each.used > 0).sort((a, b) =>
      a.remaining / (a.max || 1) - b.remaining / (b.max || 1)
    );
    if (!first) return [];
    const { name, used, max, unit, remaining } = first;
    return [
      div(
        "field",
        `${used.toLocaleString()} of ${counted(max, unit)}`,
        bar(name, used, max, remaining ? "warn" : "bad"),
      ),
    ];
  }).element;
}
