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
/** @import {Days, DayTotal, LimitUse, UsageHistory} from "./openapi.d.ts" */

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
function limitBar(limit) {
  const { name, per, unit, max, used, remaining, prepaid, resetsAt } = limit;
  const hasEnded = per === "month" && (resetsAt ?? Infinity) <= now();
  const isOnlyPacks = max === 0 && prepaid !== undefined;
  const offersMore = !isStaff() && !remaining && !hasEnded && isQuota(limit);
  return div(
    "field",
    div(
      "row spread",
      h("b", {}, capitalised(name)),
      h("span", { class: remaining ? "soft" : "error" }, standing(limit, hasEnded)),
    ),
    !isOnlyPacks && bar(name, used, max, !remaining ? "bad" : remaining <= max / 5 ? "warn" : ""),
    !isOnlyPacks && h("small", {}, `${used.toLocaleString()} of ${counted(max, unit)} ${perWords(per)}`),
    prepaid !== undefined && !hasEnded && h("small", {}, `${counted(prepaid, "credits")} left in packs`),
    !isOnlyPacks && h("small", {}, ...renewal(limit, hasEnded)),
    offersMore && outsideLink(viewer().billingUrl, "Get more"),
  );
}

/** @param {LimitUse} limit @param {boolean} hasEnded */
function standing({ max, used, remaining, prepaid }, hasEnded) {
  if (remaining) return `${remaining.toLocaleString()} ${hasEnded ? "not used" : "left"}`;
  return used > max && prepaid === undefined ? `${(used - max).toLocaleString()} over` : "Used up";
}

/** @param {LimitUse} limit @param {boolean} hasEnded */
function renewal({ per, resetsAt }, hasEnded) {
  if (resetsAt === null) return ["Does not reset"];
  return ["second", "minute"].includes(per)
    ? [`Resets every ${per}`]
    : [hasEnded ? "Ended " : "Resets ", when(resetsAt)];
}

/**
 * Why the chart's total is not the figure under the first quota's bar, if it is not.
 * @param {UsageHistory} history
 * @param {LimitUse[]} limits
 * @param {"credits" | "requests"} figure
 */
function differences({ keys, total }, limits, figure) {
  if (keys.length >= MOST_KEYS_LISTED) return [];
  // No key makes an adjustment, and no limit counts one.
  /** @param {"credits" | "requests"} unit */
  const byKeys = (unit) => keys.reduce((sum, key) => sum + key[unit], 0);
  const [adjusted, quota] = [total[figure] - byKeys(figure), limits.find(isQuota)];
  return [
    adjusted !== 0 && `This includes adjustments of ${signed(adjusted)} ${figure}, which change no limit.`,
    quota && quota.used !== byKeys(quota.unit) &&
    "A bar counts only what its own limit took since it last reset. The chart counts whole days, includes what packs paid for, and can be a minute behind.",
  ].map((note) => note && h("small", {}, note));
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
  else if (limits.find(isQuota)?.per === "total") period.choose("A year");
  let shownLimits = Promise.resolve(limits);
  const lastMonths = async () => {
    const then = await call(tenantId ? "GET /api/tenants/{id}/limits" : "GET /v1/account/limits", {
      id: tenantId,
      query: { period: "previous" },
    });
    return then.limits.filter(({ per }) => per === "month");
  };
  const bars = loaded(async () => {
    const isPrevious = period.value() === "previous";
    shownLimits = isPrevious ? lastMonths() : Promise.resolve(limits);
    const none = isPrevious
      ? "There was no monthly quota."
      : "This plan has no quota. Each key has a rate limit of its own.";
    return [limitBars(await shownLimits, none)];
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
    return [...dailyChart(shown, name), ...differences(history, await shownLimits.catch(() => []), name)];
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
