// Each station's price, potential and source for one content. The map and the list both show these.

import { idText, phrase } from "../page/dom.js";
import { amount, counted, percent, size } from "../page/numbers.js";

export const ORIGIN = "origin";

/**
 * One entry for each station, in the network's order. `table` is the content's, and null while it is being
 * read. `statuses` maps ids to the API's documents, and `optimal` is the set of the optimum's holders.
 */
export function stationStates({ network, policy }, table, statuses, optimal) {
  // These are Maps because an id such as `constructor` would find something in any plain object.
  const [prices, potentials, sources, demand] = ["caching_costs", "potentials", "sources", "demand"].map(
    (field) => new Map(Object.entries(table?.[field] ?? {})),
  );
  const holders = new Set(table?.holders);
  return network.stations.map(({ id, caching_cost }, index) => {
    const price = prices.has(id) ? prices.get(id) : caching_cost;
    const potential = potentials.get(id) ?? 0;
    const { status, down_by, used, capacity } = statuses.get(id) ?? {};
    return {
      id,
      index,
      price,
      potential: policy.potentials ? potential : null,
      fill: potential && Math.min(potential / price, 1),
      source: table && (sources.get(id) ?? ORIGIN),
      requests: demand.get(id) ?? 0,
      holds: holders.has(id),
      down: status === "down",
      drained: down_by === "drain",
      disk: diskUse(used, capacity, network),
      optimal: optimal.has(id),
    };
  });
}

/** How full a disk is, as a share and in words. An unlimited disk gives null. */
function diskUse(used, capacity, network) {
  if (capacity == null) return null;
  const share = capacity ? used / capacity : 0;
  return { share, text: `disk ${percent(share)} of ${size(capacity, network)}` };
}

/** A station's potential and price, or the reason why it has none. */
export function gauge({ holds, source, price, potential }) {
  if (source === null) return "…";
  if (holds) return "holds a copy";
  if (price === null) return "cannot cache";
  return potential === null ? "no copy" : `${amount(potential)} / ${amount(price)}`;
}

export const sourceText = (source, most) => (source === ORIGIN ? "the origin" : idText(source, most));

export function route({ id, source, requests, down, drained }) {
  if (source === null) return [];
  const from = source === id ? "serves itself" : phrase`from ${sourceText(source, 16)}`;
  return phrase`${drained ? "drained · " : down ? "down · " : ""}${from} · ${counted(requests, "request")}`;
}
