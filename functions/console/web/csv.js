// Saving a table as a CSV file.

import { h } from "./dom.js";

/** @typedef {string | number | boolean | null | undefined} Cell */

/** A spreadsheet would run text that starts as a formula does, so that gets a quote in front. @param {Cell} cell */
function written(cell) {
  if (typeof cell !== "string") return String(cell ?? "");
  const text = /^\s*[=+\-@]|^[\t\r]/.test(cell) ? `'${cell}` : cell;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {string} name Without its ending. @param {Record<string, Cell>[]} rows They all have the same fields. */
export function saveAsCsv(name, rows) {
  const lines = [Object.keys(rows[0] ?? {}), ...rows.map(Object.values)].map((cells) =>
    `${cells.map(written).join(",")}\r\n`
  );
  const href = URL.createObjectURL(new Blob(lines, { type: "text/csv" }));
  h("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
