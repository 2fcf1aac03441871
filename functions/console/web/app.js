// Signing in, and which page the address names.

import { call, Refusal, signIn } from "./api.js";
import { auditPage } from "./audit.js";
import { billingPage } from "./billing.js";
import { requestsPage } from "./charges.js";
import { connectionsPage } from "./connections.js";
import { button, div, field, fill, h, messageOf } from "./dom.js";
import { endpointPage, endpointsPage } from "./endpoints.js";
import { keyPage, keysPage } from "./keys.js";
import { outsideLink } from "./links.js";
import { lockoutsPage } from "./lockouts.js";
import { overviewPage } from "./overview.js";
import { searchPage } from "./search.js";
import { customersBrand, isSignedIn, isStaff, may, signOut, storedCredential } from "./session.js";
import { settingsPage } from "./settings.js";
import { homeLink, productName, showSections, showSignedOut } from "./shell.js";
import { finishSignIn, goToProvider, isOffered, providersAnswer } from "./sso.js";
import { staffPage } from "./staff.js";
import { staffOverviewPage } from "./staff_overview.js";
import { tenantPage } from "./tenant.js";
import { tenantsPage, topPage } from "./tenants.js";
import { tiersPage } from "./tiers.js";
import { loaded } from "./views.js";

/** @import {Child} from "./dom.js" */
/** @typedef {(...path: string[]) => Child[] | Promise<Child[]>} Page */

const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const NO_BRAND = { brandName: null, brandColor: null, homeUrl: null };

/** @type {Page} */
const keys = (id) => (id ? keyPage(id, showPage) : keysPage());
/** @type {Page} */
const endpoints = (id) => (id ? endpointPage(id, showPage) : endpointsPage());

/** The first is the start page. One with no label is not in the menu. @returns {[name: string, label: string, page: Page, offered?: boolean][]} */
const sections = () =>
  isStaff()
    ? [
      ["overview", "Overview", staffOverviewPage],
      [
        "tenants",
        "Customers",
        (id, part) => (id?.startsWith("ten_") ? tenantPage(id, part, showPage) : tenantsPage(id)),
      ],
      ["top", "Top customers", topPage],
      ["keys", "API keys", keys],
      ["tiers", "Plans", () => tiersPage(showPage)],
      ["endpoints", "Webhooks", endpoints],
      ["lockouts", "Lockouts", lockoutsPage],
      ["audit", "Audit log", auditPage],
      ["staff", "Staff", staffPage, may("administer")],
      ["settings", "Settings", () => settingsPage(showPage)],
      ["search", "", searchPage],
    ]
    : [
      ["overview", "Overview", overviewPage],
      ["requests", "Requests", requestsPage],
      ["billing", "Billing", billingPage],
      ["keys", "API keys", keys],
      ["applications", "Applications", connectionsPage],
      ["endpoints", "Webhooks", endpoints, may("readEndpoints")],
      ["audit", "Activity", auditPage, may("readAudit")],
    ];

async function showPage() {
  const [, asked, ...rest] = location.hash.split("/");
  const offered = sections().filter((section) => section[3] !== false);
  const [name, , content] = offered.find(([name]) => name === asked) ?? offered[0];
  showSections(offered.flatMap(([name, label]) => (label ? [[name, label]] : [])), name);
  const page = loaded(async () => await content(...(name === asked ? rest : [])));
  fill(main, page.element);
  await page.ready;
  const title = page.element.querySelector("h1");
  if (!page.element.isConnected) return;
  // Someone may have begun to type a search meanwhile.
  if (!document.activeElement?.closest("header")) title?.focus();
  document.title = title ? `${title.textContent} · ${productName()}` : productName();
}

/** @param {string} [why] */
function showSignIn(why) {
  const key = h("input", { type: "password", required: true, autocomplete: "off" });
  const problem = h("p", { class: "error", role: "alert" }, why);
  const hint = `${customersBrand() ? "A key" : "An admin key, or one"} with auth:manage. It stays in this tab.`;
  const form = h(
    "form",
    { class: "card stack narrow" },
    h("h1", {}, "Sign in"),
    field("API key", key, hint),
    problem,
    h("button", { class: "primary" }, "Sign in"),
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    signIn(key.value.trim()).then(showPage, (error) => {
      fill(problem, messageOf(error), " ", error instanceof Refusal && outsideLink(error.billingUrl, "Choose a plan"));
    });
  });
  const useSso = button("Sign in with SSO", async () => {
    useSso.disabled = true;
    await goToProvider().catch((error) => fill(problem, messageOf(error)));
    useSso.disabled = false;
  });
  if (!customersBrand()) isOffered().then((offered) => offered && form.append(useSso));
  showSignedOut(customersBrand());
  fill(main, form);
  key.focus();
}

/** For a customer who came by a link, and needs another. @param {string} [why] */
function showEnded(why) {
  const [brand, title] = [customersBrand() ?? NO_BRAND, h("h1", { tabindex: "-1" }, "You are signed out")];
  const advice = h("p", { class: "soft" }, "To sign in again, open this page from your account.");
  const actions = div("row", homeLink(brand, "button primary"), button("Use an API key", () => showSignIn()));
  showSignedOut(brand);
  fill(main, div("card stack narrow", title, why && h("p", { role: "alert" }, why), advice, actions));
  title.focus();
}

/** @param {string} token */
async function spend(token) {
  // Any page can send a visitor here, and a token of another form would count towards the visitor's lockout.
  if (!/^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/.test(token)) {
    throw new Error("This link is not whole. Copy all of it, or get a new one.");
  }
  const dead = "This link has been used, or has expired. A link works once, for 5 minutes.";
  const says = { API_KEY_INVALID: dead, API_KEY_REVOKED: dead, API_KEY_EXPIRED: dead };
  const session = await call("POST /v1/console/session", { credential: token, says, isCustomers: true });
  await signIn(session.token);
}

async function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  const answer = token ? null : providersAnswer();
  try {
    if (answer && !storedCredential()) {
      await finishSignIn(answer);
    } else if (token) {
      // Out of the address bar and the history, before anything else.
      history.replaceState(null, "", location.pathname);
      await spend(token);
    } else if (!isSignedIn()) {
      if (!storedCredential()) return customersBrand() ? showEnded() : showSignIn();
      await signIn();
    }
  } catch (error) {
    return signOut(messageOf(error), Boolean(token ?? customersBrand()));
  }
  await showPage();
}

addEventListener("signedout", (event) => {
  const { why, cameByLink } = /** @type {CustomEvent<{why?: string, cameByLink: boolean}>} */ (event).detail;
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  (cameByLink ? showEnded : showSignIn)(why);
});
addEventListener("hashchange", start);
start();
