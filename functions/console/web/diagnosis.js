// For staff: whether a key works, and why it was refused.

import { call } from "./api.js";
import { div, field, fill, h, messageOf, when } from "./dom.js";
import { words } from "./fields.js";
import { commonAddresses } from "./networks.js";
import { loaded } from "./views.js";
import { counted, reason } from "./words.js";

/** @import {Child} from "./dom.js" */
/** @import {AuditEntry, KeyRecord, Question, TenantRecord, Usage, Verdict} from "./openapi.d.ts" */

/** A public key is asked about as from its first website. @param {KeyRecord} key @param {Question} body */
const explain = (key, body) =>
  call("POST /api/keys/{key}/explain", {
    id: key.id,
    body: { origin: key.allowedOrigins?.[0].replace("*", "www"), ...body },
  });

/** @param {string} tone @param {Child[]} sentence @param {...Child} more */
const finding = (tone, sentence, ...more) =>
  h(
    "div",
    { class: `finding ${tone}`, role: "status" },
    h("p", {}, ...sentence),
    ...more.map((line) => line && h("small", {}, line)),
  );

/** @param {Verdict} verdict */
const told = ({ status, code, message }) => `The client gets ${status} ${code}: ${message}`;

/** @param {KeyRecord} key @param {Promise<Usage>} usage */
export function diagnosis(key, usage) {
  const view = loaded(async () => {
    const [tenant, { entries }, { lockouts }] = await Promise.all([
      call("GET /api/tenants/{id}", { id: key.tenantId }),
      call("GET /api/audit", { query: { keyId: key.id, type: "auth.failed", limit: "5" } }),
      call("GET /api/lockouts"),
    ]);
    const standing = await fromAnAllowedAddress(key, tenant);
    if (!standing.verdict.valid) {
      const because = standing.verdict.code === "TENANT_DISABLED"
        ? `its customer${tenant.disabled ? " is suspended" : "'s trial has ended"}`
        : standing.verdict.code === "IP_NOT_ALLOWED"
        ? "no IP address is on both its own allowlist and its customer's"
        : reason({ code: standing.verdict.code, ip: standing.ip });
      return [finding("bad", [`This key is refused because ${because}.`], told(standing.verdict))];
    }
    const rejected = (await usage).auth["24h"].rateLimitRejections;
    const overLimits = rejected > 0 &&
      `In the last 24 hours, it went over a rate limit or a quota with ${counted(rejected, "requests")}.`;
    // A request from a locked-out address is refused before its key is looked at, so no key's log shows it.
    const mayBeLocked = lockouts.length > 0 &&
      h(
        "span",
        {},
        "If the client gets 429 AUTH_RATE_LIMITED, look for its IP address under ",
        h("a", { href: "#/lockouts" }, "Lockouts"),
        ".",
      );
    if (!entries.length) {
      return [
        finding(overLimits ? "warn" : "good", [
          overLimits ? `This key works now. ${overLimits}` : "This key works, and has no recent refusals.",
        ], mayBeLocked),
      ];
    }
    const repeats = await Promise.all(entries.map(async (last) => ({ last, again: await repeat(key, last) })));
    const { last, again } = repeats.find((it) => !it.again?.valid) ?? repeats[0];
    const past = ["was refused on ", when(last.at), ` because ${reason(last)}.`];
    if (again?.valid) return [finding("good", ["This key works now. It ", ...past], overLimits, mayBeLocked)];
    const locked = again?.code === "AUTH_RATE_LIMITED" && `Also, ${reason({ code: again.code, ip: last.ip })}.`;
    return [
      finding(
        "warn",
        ["This key ", ...past],
        locked || (again && told(again)),
        "Other requests with it can pass.",
        overLimits,
      ),
    ];
  });
  return div("stack", view.element, trial(key));
}

/** The verdict for a plain request, from an IP address that both allowlists take, if one can be found. @param {KeyRecord} key @param {TenantRecord} tenant */
async function fromAnAllowedAddress(key, tenant) {
  const [first, ...others] = commonAddresses([key.ipAllowlist, tenant.ipAllowlist]).slice(0, 3);
  let best = { ip: first, verdict: await explain(key, { ip: first }) };
  for (const ip of others) {
    if (best.verdict.code === "AUTH_RATE_LIMITED") best = { ip, verdict: await explain(key, { ip }) };
  }
  return best;
}

/** The verdict that a refused request would get today, where the audit log says enough to ask. @param {KeyRecord} key @param {AuditEntry} refusal */
function repeat(key, { code, ip, subject }) {
  if (code === "INSUFFICIENT_SCOPE" || code === "FEATURE_NOT_IN_TIER") {
    return subject
      ? explain(key, { ip, ...(code === "INSUFFICIENT_SCOPE" ? { scopes: words(subject) } : { feature: subject }) })
        .catch(() => null)
      : null;
  }
  return ["API_KEY_INVALID", "REQUEST_SIGNATURE_INVALID", "ADMIN_REQUIRED", "ORIGIN_NOT_ALLOWED", "WRONG_CREDENTIAL"]
      .includes(code ?? "")
    ? null
    : explain(key, { ip });
}

/** @param {KeyRecord} key */
function trial(key) {
  const [ip, scopes, feature] = ["203.0.113.7", "orders:read", "batch"].map((placeholder) =>
    h("input", { placeholder, spellcheck: "false" })
  );
  const cost = h("input", { type: "number", min: "0", value: "1", required: true });
  const result = div("");
  const fields = div(
    "row filters",
    field("IP address", ip),
    field("Scopes", scopes),
    field("Feature", feature),
    field("Cost", cost),
    h("button", {}, "Check"),
  );
  const form = h("form", { class: "stack" }, fields, result);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const asked = {
      ip: ip.value.trim() || null,
      scopes: words(scopes.value),
      feature: feature.value.trim() || undefined,
      cost: cost.valueAsNumber,
    };
    const shown = await explain(key, asked).then(
      (verdict) =>
        verdict.valid ? finding("good", ["This request would pass."]) : finding(
          "bad",
          [`This request would be refused because ${reason({ code: verdict.code, ip: asked.ip })}.`],
          told(verdict),
        ),
      (error) => h("p", { class: "error", role: "alert" }, messageOf(error)),
    );
    fill(result, shown);
  });
  return h("details", {}, h("summary", {}, "Check another request, without spending anything"), form);
}
