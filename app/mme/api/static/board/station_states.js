// Each station's price, potential and source for one content. The map and the list both show these.

import { idText, phrase } from "../page/dom.js";
import { amount, counted } from "../page/numbers.js";

export const ORIGIN = "origin";

/** One entry for each station, in the network's order. `table` is null while it is being read. */
export function stationStates(network, table, down, optimal) {
  // These are Maps because an id such as `constructor` would find something in any plain object.
  const [prices, potentials, sources, demand] = ["caching_costs", "potentials", "sources", "demand"].map(
    (field) => new Map(Object.entries(table?.[field] ?? {})),
  );
  const holders = new Set(table?.holders);
  return network.stations.map(({ id, caching_cost }, index) => {
    const price = prices.has(id) ? prices.get(id) : caching_cost;
    const potential = potentials.get(id) ?? 0;
    return {
      id,
      index,
      price,
      potential,
      fill: potential && Math.min(potential / price, 1),
      source: table && (sources.get(id) ?? ORIGIN),
      requests: demand.get(id) ?? 0,
      holds: holders.has(id),
      down: down.has(id),
      optimal: optimal.has(id),
    };
  });
}

/** A station's potential and price, or the reason why it has none. */
export function gauge({ holds, source, price, potential }) {
  if (source === null) return "…";
  if (holds) return "holds a copy";
  return price === null ? "cannot cache" : `${amount(potential)} / ${amount(price)}`;
}

export const sourceText = (source, most) => (source === ORIGIN ? "the origin" : idText(source, most));

export function route({ id, source, requests, down }) {
  if (source === null) return [];
  const from = source === id ? "serves itself" : phrase`from ${sourceText(source, 16)}`;
  return phrase`${down ? "down · " : ""}${from} · ${counted(requests, "request")}`;
}
