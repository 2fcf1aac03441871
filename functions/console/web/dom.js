// Building the page. Strings only ever become text nodes, so nothing that a user wrote can be markup.

/** @typedef {Node | string | null | undefined | false | 0} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | boolean | null | undefined>} attributes
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== null && value !== false) {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  fill(element, ...children);
  return element;
}

/** @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
}

/** @param {string} classes @param {...Child} children */
export const div = (classes, ...children) => h("div", { class: classes }, ...children);

/** @param {string} text */
export const code = (text) => h("code", {}, text);

/** @param {string} label @param {() => unknown} action @param {string} [classes] */
export function button(label, action, classes) {
  const element = h("button", { type: "button", class: classes }, label);
  element.addEventListener("click", action);
  return element;
}

/** A page's title, with its actions. @param {string | [title: string, status: Child]} title @param {...Child} actions */
export function heading(title, ...actions) {
  const [text, status] = [title].flat();
  return div("row spread", div("row title", h("h1", { tabindex: "-1" }, text), status), div("row", ...actions));
}

/** The way back to a list. @param {string} section @param {string} label */
export const trail = (section, label) => h("a", { href: `#/${section}`, class: "trail" }, label);

/** Links to the parts of a page. @param {string} base @param {Record<string, string>} labels By part. @param {string} chosen */
export function tabs(base, labels, chosen) {
  const links = Object.entries(labels).map(([part, label]) =>
    h("a", { href: `${base}/${part}`, "aria-current": part === chosen && "page" }, label)
  );
  return div("tabs", ...links);
}

/** @param {string} title @param {Child} action @param {...Child} children */
export const card = (title, action, ...children) =>
  h(
    "section",
    { class: "card stack", "aria-label": title },
    div("row spread", h("h2", {}, title), action),
    ...children,
  );

/** @param {Record<string, Child>} entries */
export const facts = (entries) =>
  h(
    "dl",
    {},
    ...Object.entries(entries).map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );

/** @type {Record<string, string>} */
const TONES = Object.fromEntries([
  ...["active", "delivered"].map((status) => [status, "good"]),
  ...["rotated", "retrying", "failing", "trial", "erasing", "refunding"].map((status) => [status, "warn"]),
  ...["revoked", "failed", "disabled", "suspended", "trial ended", "unpaid"].map((status) => [status, "bad"]),
]);

/** @param {string} text @param {string} [tone] */
export const badge = (text, tone = TONES[text]) => h("span", { class: `badge ${tone ?? ""}` }, text);

const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** @param {number | null | undefined} millis @param {string} [otherwise] */
export function when(millis, otherwise = "Never") {
  if (!millis) return h("span", { class: "soft" }, otherwise);
  const exact = new Date(millis).toISOString();
  return h("time", { datetime: exact, title: exact }, DATE_AND_TIME.format(millis));
}

let lastId = 0;

/** @param {string} label @param {HTMLElement} control @param {string} [hint] @param {Child} [after] */
export function field(label, control, hint, after) {
  control.id = `field-${++lastId}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  return div(
    "field",
    h("label", { for: control.id }, label),
    control,
    hint && h("small", { id: `${control.id}-hint` }, hint),
    after,
  );
}

/** @param {Child} label @param {boolean} [checked] */
export function checkbox(label, checked) {
  const input = h("input", { type: "checkbox", checked });
  return { input, element: h("label", { class: "check" }, input, label) };
}

/**
 * @template {string} Value
 * @param {Record<Value, string>} labels By value.
 * @param {?string} [chosen]
 */
export function select(labels, chosen) {
  const options = Object.entries(labels).map(([value, label]) =>
    h("option", { value, selected: value === chosen }, String(label))
  );
  return /** @type {HTMLSelectElement & {value: Value}} */ (h("select", {}, ...options));
}

/**
 * A row of choices that each take one click. The first is chosen.
 * @template {string} Value
 * @param {string} label
 * @param {Record<Value, string>} labels By value.
 */
export function segments(label, labels) {
  const name = `segments-${++lastId}`;
  const inputs = Object.keys(labels).map((value, n) => h("input", { type: "radio", name, value, checked: n === 0 }));
  const choices = inputs.map((input) => h("label", {}, input, labels[/** @type {Value} */ (input.value)]));
  return {
    element: h("div", { class: "segments", role: "radiogroup", "aria-label": label }, ...choices),
    value: () => /** @type {Value} */ (inputs.find((input) => input.checked)?.value),
    /** @param {Value} value */
    choose: (value) => inputs.forEach((input) => input.checked = input.value === value),
  };
}

/** @param {string} label @param {string} text */
export function copyable(label, text) {
  const shown = h("pre", { "aria-label": label }, text);
  const copy = button("Copy", async () => {
    try {
      await navigator.clipboard.writeText(text);
      copy.textContent = "Copied";
    } catch {
      // A browser may withhold the clipboard.
      getSelection()?.selectAllChildren(shown);
      copy.textContent = "Selected";
    }
  });
  copy.setAttribute("aria-label", `Copy ${label}`);
  return div("field", h("small", {}, label), div("copyable", shown, copy));
}

/** @param {string} text */
export function toast(text) {
  const element = /** @type {HTMLElement} */ (document.getElementById("toast"));
  element.textContent = text;
  setTimeout(() => element.textContent === text && fill(element), 4000);
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));
