// What stands around every page: the brand, the search box and the sections.

import { call } from "./api.js";
import { badge, button, fill, h, toast } from "./dom.js";
import { outsideLink } from "./links.js";
import { searchBox } from "./search.js";
import { customersBrand, isSession, isStaff, signOut, viewer } from "./session.js";

/** @import {Brand} from "./openapi.d.ts" */

const header = /** @type {HTMLElement} */ (document.getElementById("header"));
const nav = /** @type {HTMLElement} */ (document.getElementById("nav"));

/** @param {Brand | null} brand */
export const productName = (brand = customersBrand()) => (brand ? brand.brandName ?? "API account" : "Keyward");

/** @param {Brand | null} brand @param {string} [classes] */
export const homeLink = (brand, classes) =>
  outsideLink(brand?.homeUrl, `Back to ${brand?.brandName ?? "the site"}`, classes);

/** Keyward's own, where there is no `brand`. @param {Brand | null} brand */
function logo(brand) {
  document.documentElement.style.setProperty("--brand", brand?.brandColor ?? null);
  const name = productName(brand);
  const mark = brand
    ? h("span", { class: "mark", "aria-hidden": "true" }, [...name][0])
    : h("img", { src: "console/icon.svg", alt: "", width: "26", height: "26" });
  return h("strong", { class: "logo" }, mark, h("span", {}, name));
}

/** @param {Brand | null} brand */
export function showSignedOut(brand) {
  fill(header, logo(brand));
  fill(nav);
  toast("");
  document.title = productName(brand);
}

/** @param {[string, string][]} sections Each with its label. @param {string} chosen */
export function showSections(sections, chosen) {
  const leave = async () => {
    const hasEnded = !isSession() ||
      await call("DELETE /v1/console/session").then(() => true, (error) => error.status === 401);
    signOut(
      hasEnded
        ? undefined
        : "This tab has forgotten your session, but the server did not end it. It works until it expires.",
    );
  };
  const { environment, person, readOnly, role, tenantName } = viewer();
  const name = isStaff() ? person : tenantName;
  const who = [
    name && h("span", { class: "soft who" }, name),
    role && h("span", { class: "role" }, badge(role)),
    readOnly && badge("Read-only"),
  ];
  const brand = logo(customersBrand());
  if (isStaff()) {
    brand.append(h("span", { title: "The environment" }, badge(environment, environment === "live" ? "bad" : "warn")));
  }
  fill(header, brand, isStaff() && searchBox(), ...who, button("Sign out", leave));
  const links = sections.map(([name, label]) =>
    h("a", { href: `#/${name}`, "aria-current": name === chosen && "page" }, label)
  );
  fill(nav, ...links, homeLink(customersBrand(), "home"));
  // On a phone the menu is one row, which scrolls.
  nav.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
}
