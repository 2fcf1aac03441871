// Form fields that keys and tenants share.

import { viewer } from "./api.js";
import { code, div, field, h, select } from "./dom.js";

const IPV4 = /^((25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(\.|$)){4}(?<!\.)$/;

/** @param {string} text */
export const words = (text) => text.split(/[\s,]+/).filter(Boolean);

/** @param {string} [chosen] */
export const tierSelect = (chosen) => select(Object.fromEntries(Object.keys(viewer().tiers).map((each) => [each, each])), chosen);

/** @param {string} entry */
function isNetwork(entry) {
  const [address, length, ...rest] = entry.split("/");
  const bits = IPV4.test(address) ? 32 : /^[\da-f:.]+$/i.test(address) && URL.canParse(`http://[${address}]`) ? 128 : 0;
  return bits > 0 && !rest.length && (length === undefined || (/^\d{1,3}$/.test(length) && Number(length) <= bits));
}

/** An allowlist that is checked as it is typed. @param {string[]} entries @param {string} whenEmpty */
export function allowlistField(entries, whenEmpty) {
  const input = h("input", { value: entries.join(", "), placeholder: "203.0.113.0/24, 2001:db8::1", spellcheck: "false" });
  const problem = h("small", { class: "error", "aria-live": "polite" });
  input.addEventListener("input", () => {
    const bad = words(input.value).find((entry) => !isNetwork(entry));
    problem.textContent = bad ? `${bad} is not an IP address or a CIDR range.` : "";
    input.setCustomValidity(problem.textContent);
    input.setAttribute("aria-invalid", String(Boolean(bad)));
  });
  return { element: field("IP allowlist", input, `Addresses or CIDR ranges. ${whenEmpty}`, problem), value: () => words(input.value) };
}

/**
 * @param {string} legend
 * @param {string[]} offered
 * @param {string[]} chosen
 * @param {boolean} open Whether scopes that are not offered can be typed in.
 */
export function scopesField(legend, offered, chosen, open) {
  const boxes = [...new Set([...offered, ...chosen])].sort().map((value) => h("input", { type: "checkbox", value, checked: chosen.includes(value) }));
  const others = h("input", { placeholder: "orders:read, orders:write", spellcheck: "false" });
  const checks = div("checks", ...boxes.map((box) => h("label", {}, box, code(box.value))));
  return {
    element: div("stack", h("fieldset", {}, h("legend", {}, legend), checks), open && field("Other scopes", others)),
    value: () => [...boxes.filter((box) => box.checked).map((box) => box.value), ...words(others.value)],
  };
}

/**
 * The fields of `after` that differ from `before`, so that an edit leaves alone what it did not touch.
 * @param {Record<string, unknown>} before @param {Record<string, unknown>} after
 */
export const changes = (before, after) =>
  Object.fromEntries(Object.entries(after).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name])));
