// Positions for stations without coordinates, such that distance on the map follows the number of hops.
//
// This is stress minimisation by stochastic gradient descent (Zheng, Pawar and Goodman, 2018). Each round
// takes only the pairs of one random station, from one breadth-first search, so no round costs K².

import { seeded } from "../traffic/paper_scenario.js";

const MOST_ROUNDS = 1500;
const MOST_WORK = 2e7;
const LAST_RATE = 0.02;

/** `given` has a point for each station that stays where it is, and null for each that is to be placed. */
export function layOut(given, pairs) {
  const random = seeded(0);
  const neighbours = given.map(() => []);
  for (const [a, b] of pairs) join(neighbours, a, b);
  tieIslands(neighbours);
  const hop = hopLength(given, pairs);
  const points = given.map((point) => point ?? { x: random() - 0.5, y: random() - 0.5 });
  const free = given.flatMap((point, i) => (point ? [] : [i]));
  const rounds = Math.max(Math.min(MOST_ROUNDS, Math.floor(MOST_WORK / (given.length + pairs.length))), 30);
  // Beside real coordinates hops say little, so there only near stations have much of a pull.
  const firstRate = free.length < given.length ? 1 : Math.max(...hopsFrom(0, neighbours), 1) ** 2;

  function pull(point, toward, hops, rate) {
    const [dx, dy] = [point.x - toward.x, point.y - toward.y];
    const distance = Math.sqrt(dx * dx + dy * dy);
    const step = distance && Math.min(rate / (hops * hops), 0.5) * ((hops * hop) / distance - 1);
    point.x += dx * step;
    point.y += dy * step;
  }

  for (let round = 0; round < rounds; round++) {
    const rate = firstRate * (LAST_RATE / firstRate) ** (round / rounds);
    const pivot = Math.floor(random() * given.length);
    const hops = hopsFrom(pivot, neighbours);
    for (const i of free) {
      if (i !== pivot) pull(points[i], points[pivot], hops[i], rate);
      const near = neighbours[i][Math.floor(random() * neighbours[i].length)];
      if (near !== undefined && round % 8 === 0) pull(points[i], points[near], 1, rate);
    }
  }
  return free.length === given.length ? lengthwise(points) : points;
}

function join(neighbours, a, b) {
  neighbours[a].push(b);
  neighbours[b].push(a);
}

/** Fills in the stations that `start` reaches, and returns them, the nearest first. */
function search(start, neighbours, hops) {
  const queue = [start];
  hops[start] = 0;
  for (const station of queue) {
    for (const next of neighbours[station]) {
      if (hops[next] >= 0) continue;
      hops[next] = hops[station] + 1;
      queue.push(next);
    }
  }
  return queue;
}

function hopsFrom(start, neighbours) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  search(start, neighbours, hops);
  return hops;
}

/** Joins an outlying station of each island into a grid, by links that are not drawn. */
function tieIslands(neighbours) {
  const hops = new Int32Array(neighbours.length).fill(-1);
  const ends = neighbours.flatMap((_, i) => (hops[i] < 0 ? [search(i, neighbours, hops).at(-1)] : []));
  const columns = Math.ceil(Math.sqrt(ends.length));
  ends.forEach((end, i) => {
    if (i % columns) join(neighbours, end, ends[i - 1]);
    if (i >= columns) join(neighbours, end, ends[i - columns]);
  });
}

/** The median length of the links whose ends both have coordinates. */
function hopLength(given, pairs) {
  const lengths = pairs
    .map(([a, b]) => given[a] && given[b] && Math.hypot(given[a].x - given[b].x, given[a].y - given[b].y))
    .filter(Boolean)
    .sort((a, b) => a - b);
  return lengths[lengths.length >> 1] ?? 1 / Math.sqrt(given.length);
}

/** Turns the points so that they are wider than they are high, as most windows are. */
function lengthwise(points) {
  const mean = (value) => points.reduce((sum, point) => sum + value(point), 0) / points.length;
  const [mx, my] = [mean(({ x }) => x), mean(({ y }) => y)];
  const skew = mean(({ x, y }) => 2 * (x - mx) * (y - my));
  const angle =
    Math.atan2(
      skew,
      mean(({ x, y }) => (x - mx) ** 2 - (y - my) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}
