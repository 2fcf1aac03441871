// What a customer has used: its limits as bars, and its days as a chart.

import { call } from "./api.js";
import { chart } from "./chart.js";
import { saveAsCsv } from "./csv.js";
import { button, card, div, h, select, when } from "./dom.js";
import { outsideLink } from "./links.js";
import { DAY, dayOf, lastDays, periodChoice, SHORT_DATE, usageHistory } from "./periods.js";
import { isStaff, now, viewer } from "./session.js";
import { empty, loaded } from "./views.js";
import { capitalised, counted, perWords, planName, signed } from "./words.js";

/** @import {Child} from "./dom.js" */
/** @import {Days, DayTotal, LimitUse} from "./openapi.d.ts" */

const MOST_KEYS_LISTED = 100;

/** Whether it is of a day or longer. @param {LimitUse} limit */
export const isQuota = (limit) => !["second", "minute", "hour"].includes(limit.per);

/** @param {string} label @param {number} value @param {number} most @param {string} [tone] */
export function bar(label, value, most, tone = "") {
  const filled = h("i", {});
  filled.style.width = `${most ? Math.max(0, Math.min(100, (100 * value) / most)) : 100}%`;
  const range = { "aria-valuemin": "0", "aria-valuemax": String(most), "aria-valuenow": String(Math.min(value, most)) };
  return h("div", { class: `bar ${tone}`, role: "meter", "aria-label": label, ...range }, filled);
}

/** @param {LimitUse} limit */
export function limitBar(limit) {
  const { name, per, unit, max, used, remaining, prepaid, resetsAt } = limit;
  const hasEnded = resetsAt !== null && resetsAt <= now() && !["second", "minute"].includes(per);
  const left = used > max && !remaining && prepaid === undefined
    ? `${(used - max).toLocaleString()} over`
    : remaining
    ? `${remaining.toLocaleString()} left`
    : "Used up";
  const resets = resetsAt === null
    ? ["Does not reset"]
    : ["second", "minute"].includes(per)
    ? [`Resets every ${per}`]
    : [hasEnded ? "Ended " : "Resets ", when(resetsAt)];
  const offersMore = !isStaff() && !remaining && !hasEnded && isQuota(limit);
  return div(
    "field",
    div("row spread", h("b", {}, capitalised(name)), h("span", { class: remaining ? "soft" : "error" }, left)),
    bar(name, used, max, !remaining ? "bad" : remaining <= max / 5 ? "warn" : ""),
    h("small", {}, `${used.toLocaleString()} of ${counted(max, unit)} ${perWords(per)}`),
    prepaid !== undefined && !hasEnded && h("small", {}, `${counted(prepaid, "credits")} left in packs`),
    h("small", {}, ...resets),
    offersMore && outsideLink(viewer().billingUrl, "Get more"),
  );
}

/** @param {LimitUse[]} limits @param {string} otherwise */
const limitBars = (
  limits,
  otherwise,
) => (limits.length ? div("limits", ...limits.map(limitBar)) : h("p", { class: "soft" }, otherwise));

/**
 * The bars and the chart, which one control keeps on the same billing month.
 * @param {{tenantId?: string, tier: string, limits: LimitUse[], actions?: Child}} customer
 */
export function planAndUse({ tenantId, tier, limits, actions }) {
  const weekEnd = !limits.some(({ per }) => per === "month") && limits.find(({ per }) => per === "week")?.resetsAt;
  const period = periodChoice(tenantId, {
    ...(weekEnd && { "This week": { from: dayOf(weekEnd - 7 * DAY) } }),
    "90 days": lastDays(90),
    "A year": lastDays(365),
  });
  if (weekEnd) period.choose("This week");
  const bars = loaded(async () => {
    if (period.value() !== "previous") {
      return [limitBars(limits, "This plan has no quota. Each key has a rate limit of its own.")];
    }
    const then = await call(tenantId ? "GET /api/tenants/{id}/limits" : "GET /v1/account/limits", {
      id: tenantId,
      query: { period: "previous" },
    });
    return [limitBars(then.limits.filter(({ per }) => per === "month"), "There was no monthly quota.")];
  });
  const figure = select({ credits: "Credits", requests: "Requests" });
  figure.setAttribute("aria-label", "Show");
  /** @type {DayTotal[]} */
  let days = [];
  const download = button(
    "Download CSV",
    () => saveAsCsv(`usage-${days[0].day}-to-${days[days.length - 1].day}`, days),
  );
  const daily = loaded(async () => {
    download.disabled = true;
    const asked = period.value();
    const history = await usageHistory(tenantId, await period.range());
    const shown = everyDay(history);
    if (asked === period.value()) [days, download.disabled] = [shown, false];
    // Where every request costs one credit, there is only one figure to speak of.
    figure.hidden = shown.every((day) => day.credits === day.requests);
    const name = figure.hidden ? "requests" : figure.value;
    // No key makes an adjustment, and no limit counts one.
    const adjusted = history.keys.reduce((rest, key) => rest - key[name], history.total[name]);
    const note = adjusted !== 0 && history.keys.length < MOST_KEYS_LISTED &&
      `This includes adjustments of ${signed(adjusted)} ${name}, which change no limit.`;
    return [...dailyChart(shown, name), note && h("small", {}, note)];
  });
  period.element.addEventListener("change", () => [bars, daily].forEach((view) => view.reload()));
  figure.addEventListener("change", daily.reload);
  return card(
    `${planName(tier)} plan`,
    actions,
    period.element,
    bars.element,
    div("row spread divided", h("h3", {}, "Daily usage"), div("row compact", figure, download)),
    daily.element,
  );
}

/** @param {DayTotal[]} days @param {"credits" | "requests"} figure */
export function dailyChart(days, figure) {
  if (days.every((day) => !day.requests && !day.credits)) {
    return [empty("No usage in this period", "Requests are counted here within a minute.")];
  }
  const columns = days.map((day) => ({ label: SHORT_DATE.format(Date.parse(day.day)), values: [day[figure]] }));
  return chart(`${capitalised(figure)} on each day, in UTC`, [figure], columns);
}

/** Up to today, with the days that had no use. @param {Days & {days?: DayTotal[]}} history @returns {DayTotal[]} */
export function everyDay({ from, to, days = [] }) {
  const count = Math.floor((Math.min(Date.parse(to), now()) - Date.parse(from)) / DAY) + 1;
  const used = new Map(days.map((day) => [day.day, day]));
  return Array.from({ length: Math.max(count, 1) }, (_, n) => dayOf(Date.parse(from) + n * DAY))
    .map((day) => ({ day, requests: used.get(day)?.requests ?? 0, credits: used.get(day)?.credits ?? 0 }));
}
