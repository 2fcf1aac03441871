// A key's last 24 hours, as stacked bars.

import { div, h } from "./dom.js";

/** @typedef {{hour: number, requests: number, failures: number, rateLimitRejections: number}} Hour */

/** @type {[string, (hour: Hour) => number][]} */
const SERIES = [["requests", (hour) => hour.requests], ["failures", (hour) => hour.failures], ["rejections", (hour) => hour.rateLimitRejections]];
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });

/** @param {string} tag @param {Record<string, string | number>} attributes @param {...(Node | string)} children */
function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** @param {{requests: {hourly: Hour[]}}} usage */
export function chart({ requests: { hourly } }) {
  const peak = Math.max(...hourly.map((hour) => SERIES.reduce((sum, [, of]) => sum + of(hour), 0)));
  if (!peak) return [h("p", { class: "state" }, "No requests in the last 24 hours.")];
  const bars = hourly.map((hour, column) => {
    let top = 100;
    const parts = SERIES.filter(([, of]) => of(hour) > 0).map(([name, of]) => {
      const height = (100 * of(hour)) / peak;
      top -= height;
      return svg("rect", { class: name, x: column + 0.12, width: 0.76, y: top, height });
    });
    return svg("g", {}, svg("title", {}, `${CLOCK.format(hour.hour)}: ${SERIES.map(([name, of]) => `${of(hour)} ${name}`).join(", ")}`), ...parts);
  });
  const totals = SERIES.map(([name, of]) =>
    h("span", {}, h("i", { class: name }), h("b", {}, hourly.reduce((sum, hour) => sum + of(hour), 0).toLocaleString()), ` ${name}`));
  const label = "Requests, failures and rejections in each hour";
  return [
    div("row spread", div("totals", ...totals), h("small", {}, `${peak.toLocaleString()} in the busiest hour`)),
    div(
      "field",
      svg("svg", { class: "chart", viewBox: "0 0 24 100", preserveAspectRatio: "none", role: "img", "aria-label": label }, ...bars),
      div("row spread", h("small", {}, CLOCK.format(hourly[0].hour)), h("small", {}, CLOCK.format(hourly[12].hour)), h("small", {}, "Now")),
    ),
  ];
}
