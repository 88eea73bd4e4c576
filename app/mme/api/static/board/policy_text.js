// What the page says of each policy. Only some decide by the potentials, but all keep them.

const SAVED = "A potential is what a copy there would have saved, per unit of size.";
const NEARER = "Each station that would have been a nearer source added the saving to its potential.";
const EXCEEDED = "Its potential exceeded its price.";

const POLICIES = {
  potential: {
    guaranteed: true,
    rule: `${SAVED} Once it exceeds the price, a copy is ordered.`,
    waited: NEARER,
    ordered: EXCEEDED,
  },
  local: {
    rule: `${SAVED} Under this policy each station counts only its own requests, and serves only itself.`,
    waited: "Under this policy a station buys once its own misses have cost more than its price.",
    ordered: EXCEEDED,
  },
  forecast: {
    guaranteed: true,
    rule: `${SAVED} This policy also weighs the demand to come, so it may order before a bar is full, or after.`,
    waited: "By the potentials and the forecast, none is due yet.",
    ordered: "By its potential and the forecast, a copy was due.",
  },
  origin: {
    rule: `${SAVED} This policy ignores it, and never caches.`,
    waited: "This policy never caches.",
  },
  everywhere: {
    rule: `${SAVED} This policy ignores it: a station caches at its first miss.`,
    ordered: "This policy caches at the first miss.",
  },
  meyerson: {
    rule: `${SAVED} This policy ignores it, and orders copies at random, by distance and price.`,
    ordered: "The policy’s draw fell on it.",
  },
};

/**
 * `rule` stands above the bars; `waited` and `ordered` explain an answer without and with a copy.
 * `guaranteed` is whether the policy has a bound on its ratio to the optimum.
 */
export const policyOf = (network) => ({
  guaranteed: false,
  rule: SAVED,
  waited: "",
  ordered: "The policy chose it.",
  ...POLICIES[network.policy],
});
