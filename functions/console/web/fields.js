// Form fields that keys and tenants share.

import { checkbox, code, div, field, h, select } from "./dom.js";
import { isStaff, may, viewer } from "./session.js";
import { isCustom, planName } from "./words.js";

const KEYWARDS_OWN = /^(auth:manage|keys:verify|audit:read|webhooks:.*)$/;
const IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.|$)){4}(?<!\.)$/;

/** @param {string} text */
export const words = (text) => text.split(/[\s,]+/).filter(Boolean);

/** The operator's own plans come first. @param {string} [chosen] @param {(id: string) => boolean} [offers] */
export function tierSelect(chosen, offers = () => true) {
  // A built-in plan that is in use is offered even where the others are hidden.
  const known = new Set([...Object.keys(viewer().tiers), ...(chosen ? [chosen] : [])]);
  const ids = [...known].filter(offers).sort((a, b) => Number(isCustom(b)) - Number(isCustom(a)));
  return select(
    Object.fromEntries(ids.map((id) => [id, isCustom(id) ? planName(id) : `${planName(id)} (built in)`])),
    chosen,
  );
}

/** An optional end. @param {string} label @param {?number} [millis] */
export function dayField(label, millis) {
  const input = h("input", { type: "date", value: millis ? new Date(millis).toISOString().slice(0, 10) : "" });
  return {
    element: field(label, input, "At the end of that day, UTC. Optional."),
    value: () => (input.value ? Date.parse(`${input.value}T23:59:59.999Z`) : null),
  };
}

/** @param {string} entry */
export function isNetwork(entry) {
  const [address, length, ...rest] = entry.split("/");
  const bits = IPV4.test(address) ? 32 : /^[\da-f:.]+$/i.test(address) && URL.canParse(`http://[${address}]`) ? 128 : 0;
  return bits > 0 && !rest.length && (length === undefined || (/^\d{1,3}$/.test(length) && Number(length) <= bits));
}

/** An allowlist that is checked as it is typed. @param {string[]} entries @param {string} whenEmpty */
export function allowlistField(entries, whenEmpty) {
  const input = h("input", {
    value: entries.join(", "),
    placeholder: "203.0.113.0/24, 2001:db8::1",
    spellcheck: "false",
  });
  const problem = h("small", { class: "error", "aria-live": "polite" });
  input.addEventListener("input", () => {
    const bad = words(input.value).find((entry) => !isNetwork(entry));
    problem.textContent = bad ? `${bad} is not an IP address or a CIDR range.` : "";
    input.setCustomValidity(problem.textContent);
    input.setAttribute("aria-invalid", String(Boolean(bad)));
  });
  return {
    element: field("IP allowlist", input, `Addresses or CIDR ranges. ${whenEmpty}`, problem),
    value: () => words(input.value),
  };
}

/** Staff can also type in scopes that are not offered. @param {string} legend @param {string[]} chosen */
export function scopesField(legend, chosen) {
  const offered = viewer().grantableScopes.filter((scope) => scope !== "keys:verify" || may("administer"));
  const boxes = [...new Set([...offered, ...chosen])].sort().map((scope) => ({
    scope,
    ...checkbox(code(scope), chosen.includes(scope)),
  }));
  const others = h("input", { placeholder: "orders:read, orders:write", spellcheck: "false" });
  const checks = boxes.length > 0 &&
    h("fieldset", {}, h("legend", {}, legend), div("checks", ...boxes.map((box) => box.element)));
  return {
    element: div("stack", checks, isStaff() && field("Other scopes", others)),
    /** A public key cannot hold the scopes of Keyward's own routes. @param {boolean} isPublic */
    setPublic(isPublic) {
      for (const { input } of boxes.filter(({ scope }) => KEYWARDS_OWN.test(scope))) {
        [input.disabled, input.checked] = [isPublic, input.checked && !isPublic];
      }
    },
    value: () => [...boxes.filter((box) => box.input.checked).map((box) => box.scope), ...words(others.value)],
  };
}

/**
 * The fields of `after` that differ from `before`, so that an edit leaves alone what it did not touch.
 * @template {object} Fields
 * @param {Record<string, unknown>} before
 * @param {Fields} after
 */
export function changes(before, after) {
  const changed = Object.entries(after).filter(([name, value]) =>
    JSON.stringify(value) !== JSON.stringify(before[name])
  );
  return /** @type {Partial<Fields>} */ (Object.fromEntries(changed));
}

/** Sending a dialog again, after its answer was lost, must not make its change twice. This names the dialog. */
export const randomName = () => crypto.getRandomValues(new Uint32Array(3)).join("-");
