// A chart of stacked bars.

import { div, h } from "./dom.js";

/** @typedef {{label: string, values: number[]}} Column */

const COMPACT = new Intl.NumberFormat(undefined, { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number[]} numbers */
const sum = (numbers) => numbers.reduce((all, each) => all + each, 0);

/** The least round, even number that is no lower than `peak`, so that half of it is whole too. @param {number} peak */
function ceiling(peak) {
  const unit = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return [1, 1.5, 2, 3, 4, 6, 8, 10].map((step) => step * unit).find((top) => top >= peak && top % 2 === 0) ?? peak;
}

/** @param {string} label @param {string[]} series The name of each of a column's values. @param {Column[]} columns */
export function chart(label, series, columns) {
  const top = ceiling(Math.max(...columns.map(({ values }) => sum(values))));
  const bars = columns.map(({ label, values }) => {
    const parts = values.map((value, n) => {
      const part = h("i", { class: `series-${n}` });
      part.style.height = `${(100 * value) / top}%`;
      return value > 0 && part;
    });
    return h("div", {
      title: `${label}: ${values.map((value, n) => `${value.toLocaleString()} ${series[n]}`).join(", ")}`,
    }, ...parts);
  });
  const totals = series.map((name, n) =>
    h(
      "span",
      {},
      series.length > 1 && h("i", { class: `series-${n}` }),
      h("b", {}, sum(columns.map(({ values }) => values[n])).toLocaleString()),
      ` ${name}`,
    )
  );
  const marks = [...new Set([0, Math.floor(columns.length / 2), columns.length - 1])];
  return [
    div("totals", ...totals),
    h(
      "div",
      { class: "chart", role: "img", "aria-label": label },
      div("scale", ...[top, top / 2, 0].map((value) => h("small", {}, COMPACT.format(value)))),
      div(columns.length > 60 ? "columns dense" : "columns", ...bars),
      div("row spread marks", ...marks.map((n) => h("small", {}, columns[n].label))),
    ),
  ];
}
