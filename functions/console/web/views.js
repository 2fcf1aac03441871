// Things that load: their loading, empty and error states, and paged tables.

import { button, div, fill, h, messageOf } from "./dom.js";

/** @import {Child} from "./dom.js" */
/** Gives the page at a cursor, and the cursor of the next. @template Row @typedef {(cursor: ?string) => Promise<{rows: Row[], cursor?: ?string}>} Reader */
/** By heading. One that starts with `#` is set to the right. @template Row @typedef {Record<string, (row: Row) => Child | Child[]>} Columns */

/** How many short pages one view reads in search of rows. */
const MOST_READS = 20;
const FEWEST_ROWS = 10;

/** @param {string} title @param {string} [advice] */
export const empty = (title, advice) => div("state", h("b", {}, title), advice && h("p", {}, advice));

/**
 * Shows what `load` gives. `reload` runs it again; an answer that has been overtaken is dropped.
 * @param {() => Promise<Child[]>} load
 */
export function loaded(load) {
  const element = div("stack");
  let turn = 0;
  async function reload() {
    const mine = ++turn;
    element.setAttribute("aria-busy", "true");
    if (!element.hasChildNodes()) fill(element, h("p", { class: "state", role: "status" }, "Loading…"));
    const content = await load().catch((error) => [
      div("state stack", h("p", { class: "error", role: "alert" }, messageOf(error)), button("Try again", reload)),
    ]);
    if (mine !== turn) return;
    element.removeAttribute("aria-busy");
    // The controls are drawn anew, so the keyboard's place is put back.
    const controls = () => [...element.querySelectorAll("a, button")];
    const place = controls().findIndex((control) => control === document.activeElement);
    fill(element, ...content);
    /** @type {HTMLElement | undefined} */ (controls()[place])?.focus();
  }
  return { element, reload, ready: reload() };
}

/**
 * Reads on until it has `wanted` rows, since a search can give short pages.
 * @template Row
 * @param {Reader<Row>} read
 * @param {number} wanted
 * @param {{cursor?: ?string, mostReads?: number}} [options]
 */
export async function gather(read, wanted, { cursor = null, mostReads = MOST_READS } = {}) {
  /** @type {Row[]} */
  const rows = [];
  do {
    const page = await read(cursor);
    rows.push(...page.rows);
    cursor = page.cursor ?? null;
  } while (cursor && rows.length < wanted && --mostReads > 0);
  return { rows, cursor };
}

/**
 * @template Row
 * @param {Columns<Row>} columns
 * @param {Reader<Row>} read
 * @param {() => Child} whenEmpty
 */
export function pagedTable(columns, read, whenEmpty) {
  /** The pages before this one. @type {{cursor: ?string, first: number}[]} */
  let trail = [];
  /** @type {{cursor: ?string, first: number}} */
  let at = { cursor: null, first: 1 };

  const view = loaded(async () => {
    const page = await gather(read, FEWEST_ROWS, at);
    if (!page.rows.length && !page.cursor && !trail.length) return [whenEmpty()];
    const next = { cursor: page.cursor, first: at.first + page.rows.length };
    const earlier = button("Previous", () => turnTo("Previous", trail.slice(0, -1), trail[trail.length - 1]));
    const later = button("Next", () => turnTo("Next", [...trail, at], next));
    [earlier.disabled, later.disabled] = [!trail.length, !page.cursor];
    const range = page.rows.length
      ? `${at.first.toLocaleString()}–${(next.first - 1).toLocaleString()}`
      : "None so far";
    const paged = trail.length > 0 || page.cursor !== null;
    return [table(columns, page.rows), paged && div("row spread", h("small", {}, range), div("row", earlier, later))];
  });

  /** @param {string} pressed @param {typeof trail} before @param {typeof at} page */
  async function turnTo(pressed, before, page) {
    if (view.element.hasAttribute("aria-busy")) return;
    [trail, at] = [before, page];
    await view.reload();
    const usable = [...view.element.querySelectorAll("button")].filter((each) => !each.disabled);
    (usable.find((each) => each.textContent === pressed) ?? usable.at(-1))?.focus();
  }

  function restart() {
    [trail, at] = [[], { cursor: null, first: 1 }];
    view.reload();
  }
  return { element: view.element, reload: view.reload, restart };
}

/** @template Row @param {Columns<Row>} columns @param {Row[]} rows */
export function table(columns, rows) {
  const all = Object.entries(columns).map(([name, cell]) => ({
    label: name.replace(/^#/, ""),
    side: name.startsWith("#") && "right",
    cell,
  }));
  /** @param {Row} row */
  const cells = (row) =>
    all.map(({ label, side, cell }) =>
      h("td", { "data-label": label, class: side }, h("div", {}, ...[cell(row)].flat()))
    );
  const head = h(
    "thead",
    {},
    h(
      "tr",
      {},
      ...all.map(({ label, side }) =>
        h("th", { scope: "col", class: side }, h("span", { class: label === "Actions" && "unseen" }, label))
      ),
    ),
  );
  return h("table", {}, head, h("tbody", {}, ...rows.map((row) => h("tr", {}, ...cells(row)))));
}
