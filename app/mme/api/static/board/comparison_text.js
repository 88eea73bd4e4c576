// A comparison's result, as three cards and a few sentences.

import { amountText, element, setShare } from "../page/dom.js";
import { amount, percent, times } from "../page/numbers.js";

export function planCards({ online, offline, non_collaborative: alone }) {
  const plans = [
    ["online", "Online", online],
    ["offline", offline.status === "optimal" ? "Optimum" : "Best plan found", offline],
    ["alone", "Non-collaborative", alone],
  ];
  const most = Math.max(online.total, offline.total, alone.total);
  return plans.map(([kind, title, plan]) => {
    const bar = element("span", "bar", element("i"));
    setShare(bar, most && plan.total / most);
    const parts = ["caching", "attrition"].map((part) =>
      element("p", "hint", `${part} ${amount(plan[part])}`),
    );
    return element(
      "div",
      `plan ${kind}`,
      element("h3", "", title),
      element("p", "figure", amountText(plan.total)),
      bar,
      ...parts,
    );
  });
}

/** `policy` is the network's entry in `GET /v1/policies`, and `planned` that part of the period's bill. */
export const verdict = (result, policy, planned) =>
  [againstOptimum(result), againstAlone(result), promise(result.guarantee, policy, planned)]
    .filter(Boolean)
    .join(" ");

function againstOptimum({ offline, ratio, ratio_bounds: [least, most] }) {
  if (offline.status === "optimal") {
    if (ratio !== null) return `Online paid ${times(ratio)} the optimum.`;
    return `The optimum costs ${amount(offline.total)}, so there is no ratio.`;
  }
  const stopped = offline.status === "time_limit" ? "ran out of time" : "stopped early";
  const range = `The solver ${stopped}: the optimum is between ${amount(offline.lower_bound, "floor")} and ${amount(offline.total, "ceil")}`;
  if (least === null) return `${range}.`;
  if (most === null) return `${range}, so online paid at least ${times(least, "floor")} as much.`;
  return `${range}, so online paid ${times(least, "floor")} to ${times(most, "ceil")} as much.`;
}

function againstAlone({ online, non_collaborative: alone }) {
  if (alone.total === 0) return "";
  const change = online.total / alone.total - 1;
  const size =
    change === 0 ? "the same as" : `${percent(Math.abs(change))} ${change < 0 ? "less" : "more"} than`;
  return `It paid ${size} the best plan without collaboration.`;
}

function promise(guarantee, policy, planned) {
  const apart = planned ? ", not counting planned copies" : "";
  if (guarantee !== null) return `The guarantee is at most ${times(guarantee, "ceil")} the optimum${apart}.`;
  if (!policy.guarantee) return `No guarantee applies here to the policy ${policy.name}.`;
  return "No guarantee applies, after a failure, a purge, an eviction or a change of topology in this period.";
}
