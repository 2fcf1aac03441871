// Adds up the parts of a summary of charges.

/** @import {ChargeFigures, ChargeGroup, ChargeSummary, Figures} from "./types.d.ts" */

/** One summary, with every group that any part lists. @param {ChargeSummary[]} parts @returns {ChargeSummary} */
export function addedUp(parts) {
  /** @type {Map<ChargeGroup["value"], ChargeGroup[]>} */
  const byValue = new Map();
  for (const group of parts.flatMap((part) => part.groups)) byValue.set(group.value, [...byValue.get(group.value) ?? [], group]);
  const groups = [...byValue].map(([value, same]) => ({ value, ...sumWithRefunds(same) }));
  if (parts.length > 1) groups.sort((a, b) => b.credits - a.credits || b.requests - a.requests);
  return {
    from: parts[0].from,
    to: parts[0].to,
    groups,
    other: sumWithRefunds(parts.map((part) => part.other)),
    adjustments: sum(parts.map((part) => part.adjustments)),
    unlisted: sum(parts.map((part) => part.unlisted)),
  };
}

/** @param {Figures[]} all */
const sum = (all) => ({ requests: total(all.map((it) => it.requests)), credits: total(all.map((it) => it.credits)) });

/** @param {ChargeFigures[]} all */
const sumWithRefunds = (all) => ({ ...sum(all), refunded: total(all.map((it) => it.refunded)) });

/** @param {number[]} numbers */
const total = (numbers) => numbers.reduce((a, b) => a + b, 0);
