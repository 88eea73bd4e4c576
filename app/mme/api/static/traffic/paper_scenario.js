// The paper's scenario, with the parameters of `mme-loadgen`: a random network, and Zipf traffic for any.

import { call, networkPath } from "../api/calls.js";
import { rememberScenario } from "./consent.js";

const STATIONS = 10;
const SIDE_KM = 50;
const RADIUS_KM = 20;
const COST_PER_KM = 0.1;
const ORIGIN_COST = 50;
const CACHING_COSTS = [100, 300];
const SIZES = [10, 20];
const ZIPF = 1.1;
const DRAWS = 200;
const PROVIDERS = ["films", "music", "news"];

export const CONTENTS = Array.from({ length: 20 }, (_, i) => `c${i + 1}`);

/** Returns a generator of random numbers (Mulberry32), because `Math.random` takes no seed. */
export function seeded(seed) {
  return () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let t = Math.imul(seed ^ (seed >>> 15), seed | 1);
    t ^= t + Math.imul(t ^ (t >>> 7), t | 61);
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** Creates `paper`, or `paper-2` and so on if that is taken, and returns the name. */
export async function createScenario(taken, signal) {
  const nameOf = (number) => (number === 1 ? "paper" : `paper-${number}`);
  let number = 1;
  while (taken.includes(nameOf(number))) number++;
  const random = seeded(number);
  const whole = ([least, most]) => least + Math.floor(random() * (most - least + 1));
  const km = () => whole([0, SIDE_KM * 10]) / 10;
  const station = (_, i) => ({
    id: `s${i + 1}`,
    x: km(),
    y: km(),
    caching_cost: whole(CACHING_COSTS),
    origin_cost: ORIGIN_COST,
  });
  // Of several uniform draws, the one whose nearest stations are furthest apart is the easiest to read.
  const draws = Array.from({ length: DRAWS }, () => Array.from({ length: STATIONS }, station));
  const stations = draws.reduce((best, next) => (pairs(next)[0].km > pairs(best)[0].km ? next : best));
  const contents = CONTENTS.map((id, i) => ({
    id,
    size: whole(SIZES),
    provider: PROVIDERS[i % PROVIDERS.length],
  }));
  const path = networkPath(nameOf(number));
  const body = { stations, links: link(stations) };
  rememberScenario(await call(path, signal, { method: "PUT", body, read: "etag" }));
  await call(`${path}/contents`, signal, { method: "POST", body: { contents } });
  return nameOf(number);
}

/** Returns every pair of stations with its distance, the nearest first. */
function pairs(stations) {
  return stations
    .flatMap((a, i) => stations.slice(i + 1).map((b) => ({ a, b, km: Math.hypot(a.x - b.x, a.y - b.y) })))
    .sort((one, other) => one.km - other.km);
}

/** Links the stations within the radius, and adds the shortest links that connect the rest. */
function link(stations) {
  const island = new Map(stations.map((station) => [station, station]));
  const links = [];
  for (const { a, b, km } of pairs(stations)) {
    const [kept, joined] = [island.get(a), island.get(b)];
    if (km >= RADIUS_KM && kept === joined) continue;
    links.push({ source: a.id, target: b.id, cost: Number((km * COST_PER_KM).toFixed(2)) });
    for (const station of stations) if (island.get(station) === joined) island.set(station, kept);
  }
  return links;
}

/** A batch of requests at random stations. Each ranks the contents for itself, the same way every time. */
export function zipfBatch(stations, requests) {
  let sum = 0;
  const cumulative = CONTENTS.map((_, rank) => (sum += (rank + 1) ** -ZIPF));
  const batch = { station: [], content: [] };
  for (let row = 0; row < requests; row++) {
    const index = Math.floor(Math.random() * stations.length);
    const draw = Math.random() * sum;
    const random = seeded(index);
    const ranking = CONTENTS.map((id) => [random(), id]).sort((a, b) => a[0] - b[0]);
    batch.station.push(stations[index].id);
    batch.content.push(ranking[cumulative.findIndex((bound) => draw <= bound)][1]);
  }
  return batch;
}
