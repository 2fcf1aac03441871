// Signing in, the header, and which page the address names.

import { call, isAdmin, isSignedIn, signIn, signOut, storedCredential, viewer } from "./api.js";
import { auditPage } from "./audit.js";
import { button, field, fill, h, messageOf } from "./dom.js";
import { keyPage, keysPage } from "./keys.js";
import { tenantPage, tenantsPage } from "./tenants.js";
import { loaded } from "./views.js";

const header = /** @type {HTMLElement} */ (document.getElementById("header"));
const main = /** @type {HTMLElement} */ (document.getElementById("main"));
const brand = () => h("strong", {}, h("img", { src: "console/icon.svg", alt: "", width: "24", height: "24" }), "Keyward");

/** @param {string} [why] */
function showSignIn(why) {
  document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
  const key = h("input", { type: "password", required: true, autocomplete: "off" });
  const problem = h("p", { class: "error", role: "alert" }, why);
  const hint = "An admin key, or one with auth:manage. It stays in this tab.";
  const form = h("form", { class: "card stack narrow" }, h("h1", {}, "Sign in"), field("API key", key, hint), problem, h("button", { class: "primary" }, "Sign in"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    signIn(key.value.trim()).then(showPage, (error) => fill(problem, messageOf(error)));
  });
  fill(header, brand());
  fill(main, form);
  key.focus();
}

async function showPage() {
  const [, asked, id] = location.hash.split("/");
  const sections = { keys: "API keys", audit: "Audit log", ...(isAdmin() && { tenants: "Tenants" }) };
  const section = Object.hasOwn(sections, asked) ? asked : "keys";
  const leave = async () => {
    if (viewer().kind === "portal") await call("DELETE /v1/console/session").catch(() => {});
    signOut();
  };
  const links = Object.entries(sections).map(([name, label]) => h("a", { href: `#/${name}`, "aria-current": name === section && "page" }, label));
  fill(header, brand(), h("nav", {}, ...links), h("span", { class: "soft" }, isAdmin() ? "Admin" : viewer().tenantName), button("Sign out", leave));

  const page = loaded(() => {
    if (section === "audit") return auditPage(id);
    if (section === "tenants") return id ? tenantPage(id, showPage) : tenantsPage();
    return id ? keyPage(id, showPage) : keysPage();
  });
  fill(main, page.element);
  await page.ready;
  const title = page.element.querySelector("h1");
  title?.focus();
  document.title = title ? `${title.textContent} · Keyward` : "Keyward";
}

async function start() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  try {
    if (token) {
      // Out of the address bar and the history, before anything else.
      history.replaceState(null, "", location.pathname);
      // Any page can send a visitor here, and a token of another form would count towards the visitor's lockout.
      if (!/^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/.test(token)) throw new Error("This link is not whole. Copy all of it, or ask for a new one.");
      const session = await call("POST /v1/console/session", { credential: token })
        .catch((error) => Promise.reject(new Error(`This link did not sign you in. A link works once, for 5 minutes. (${messageOf(error)})`)));
      await signIn(session.token);
    } else if (!isSignedIn()) {
      const credential = storedCredential();
      if (!credential) return showSignIn();
      await signIn(credential);
    }
  } catch (error) {
    return signOut(messageOf(error));
  }
  await showPage();
}

addEventListener("signedout", (event) => showSignIn(/** @type {CustomEvent<string | undefined>} */ (event).detail));
addEventListener("hashchange", start);
start();
