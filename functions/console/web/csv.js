// Saving a table as a CSV file.

import { h } from "./dom.js";

/** @typedef {string | number | boolean | null | undefined} Cell */

/** A spreadsheet would run text that starts as a formula does, so that gets a quote in front. @param {Cell} cell */
function written(cell) {
  if (typeof cell !== "string") return String(cell ?? "");
  const text = /^\s*[=+\-@]|^[\t\r]/.test(cell) ? `'${cell}` : cell;
  return /[",;\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** @param {string} name Without its ending. @param {Record<string, Cell>[]} rows The first has every field. */
export function saveAsCsv(name, rows) {
  const columns = Object.keys(rows[0] ?? {});
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  const text = lines.map((cells) => `${cells.map(written).join(",")}\r\n`).join("");
  // Excel takes a file for UTF-8 only if it starts with this mark.
  const mark = /\P{ASCII}/u.test(text) ? "\ufeff" : "";
  const href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
  h("a", { href, download: `${name}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
