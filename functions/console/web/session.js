// Who is signed in, and what they may do. The credential stays in this tab.

/** @import {Ability, Brand, RecordAction, Viewer} from "./openapi.d.ts" */

const CREDENTIAL = "keyward-credential";
const BRAND = "keyward-brand";

/** @type {Viewer | null} */
let current = null;
let clockLead = 0;

export function viewer() {
  if (!current) throw new Error("You are signed out.");
  return current;
}

export const isSignedIn = () => current !== null;
export const isStaff = () => current?.kind === "admin";
/** Whether it is a portal or a staff session, either of which can be signed out on the server. */
export const isSession = () => current?.kind === "portal" || (isStaff() && Boolean(current?.person));
export const storedCredential = () => sessionStorage.getItem(CREDENTIAL);
/** Keyward's time, which is not this computer's in `keyward dev`. */
export const now = () => Date.now() + clockLead;

/** The API says so, and decides for itself. This only keeps a refusal from being offered. @param {Ability} ability */
export const may = (ability) => viewer().may.includes(ability);

/** The same for a record that was read with its actions. @param {{actions?: RecordAction[]}} record @param {RecordAction} action */
export const offers = (record, action) => Boolean(record.actions?.includes(action));

/** The brand that a customer last saw in this tab. It outlasts the session, for the page that says so. @returns {Brand | null} */
export const customersBrand = () => JSON.parse(sessionStorage.getItem(BRAND) ?? "null");

/** @param {Viewer} who @param {string} credential */
export function begin(who, credential) {
  [current, clockLead] = [who, who.now - Date.now()];
  sessionStorage.setItem(CREDENTIAL, credential);
  if (isStaff()) sessionStorage.removeItem(BRAND);
  else {sessionStorage.setItem(
      BRAND,
      JSON.stringify({ brandName: who.brandName, brandColor: who.brandColor, homeUrl: who.homeUrl }),
    );}
}

/** @param {string} [why] @param {boolean} [cameByLink] */
export function signOut(why, cameByLink = current?.kind === "portal") {
  current = null;
  sessionStorage.removeItem(CREDENTIAL);
  dispatchEvent(new CustomEvent("signedout", { detail: { why, cameByLink } }));
}
