// Modal dialogs. The browser traps the focus in one, and gives it back afterwards.

import { button, div, h, messageOf } from "./dom.js";

/** @import {Child} from "./dom.js" */

/** @param {string} title @param {HTMLElement} content @param {string} [classes] */
function open(title, content, classes) {
  content.prepend(h("h2", {}, title));
  const dialog = h("dialog", { "aria-label": title, class: classes }, content);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Resolves when it is closed. @param {string} title @param {Child[]} children @param {string} [classes] */
export function inform(title, children, classes) {
  const dialog = open(
    title,
    div("stack", ...children, div("row end", button("Done", () => dialog.close(), "primary"))),
    classes,
  );
  return new Promise((resolve) => dialog.addEventListener("close", resolve));
}

/**
 * Runs `submit` on request, and stays open with its error if it fails. Gives its result, or `undefined` if cancelled.
 * @template Result
 * @param {{title: string, verb: string, danger?: boolean, classes?: string}} words
 * @param {Child[]} children
 * @param {() => Promise<Result>} submit
 * @returns {Promise<Result | undefined>}
 */
export function ask({ title, verb, danger, classes }, children, submit) {
  const problem = h("p", { class: "error", role: "alert" });
  const go = h("button", { class: danger ? "primary danger" : "primary" }, verb);
  const cancel = button("Cancel", () => dialog.close());
  const form = h("form", { class: "stack" }, ...children, problem, div("row end", cancel, go));
  const dialog = open(title, form, classes);
  return new Promise((resolve) => {
    // A request that is under way may be minting a secret, so closing the dialog does not abandon it.
    dialog.addEventListener("close", () => go.disabled || resolve(undefined));
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      go.disabled = true;
      try {
        const result = await submit();
        dialog.close();
        resolve(result);
      } catch (error) {
        problem.textContent = messageOf(error);
        go.disabled = false;
        go.focus();
        if (!dialog.open) resolve(undefined);
      }
    });
  });
}
