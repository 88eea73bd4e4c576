// Where stations go on the map: at their coordinates, or else where their links suggest.

import { layOut } from "./link_layout.js";

const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** Points with y downwards, centred on 0 and at most 1 across; links as pairs of indexes; how many were guessed. */
export function positions({ stations, links }) {
  const index = new Map(stations.map((station, i) => [station.id, i]));
  const pairs = links.map((link) => [index.get(link.source), index.get(link.target)]);
  const known = (points) => points.filter(Boolean).length;
  const flat = stations.map(({ x, y }) => (x == null || y == null ? null : { x, y: -y }));
  const round = project(stations);
  const given = known(flat) >= known(round) ? flat : round;
  const points = known(given) === stations.length ? given : layOut(normalise(given), pairs);
  return { points: normalise(separate(normalise(points))), pairs, guessed: stations.length - known(given) };
}

/** Flattens the globe. It is cut at the widest gap in longitude, so a network across the Pacific stays whole. */
function project(stations) {
  const placed = ({ lat, lon }) => lat != null && lon != null;
  const sites = stations.filter(placed).sort((a, b) => a.lon - b.lon);
  const gaps = sites.map(({ lon }, i) => lon - sites.at(i - 1).lon + (i ? 0 : 360));
  const west = sites[gaps.indexOf(Math.max(...gaps))]?.lon;
  const latitude = sites.reduce((sum, { lat }) => sum + lat, 0) / sites.length;
  const squeeze = Math.cos((latitude * Math.PI) / 180);
  return stations.map((site) =>
    placed(site) ? { x: ((site.lon - west + 360) % 360) * squeeze, y: -site.lat } : null,
  );
}

function normalise(points) {
  const [across, down] = ["x", "y"].map((axis) => {
    const values = points.filter(Boolean).map((point) => point[axis] / 2); // halves, whose range cannot overflow
    const [least, most] = [
      values.reduce((a, b) => Math.min(a, b), Infinity),
      values.reduce((a, b) => Math.max(a, b), -Infinity),
    ];
    return { middle: (least + most) / 2, span: most - least };
  });
  const span = Math.max(across.span, down.span) || 1;
  return points.map((p) => p && { x: (p.x / 2 - across.middle) / span, y: (p.y / 2 - down.middle) / span });
}

/** Cells on one mast go on a small spiral, so that zooming in tells them apart. */
function separate(points) {
  const seen = new Map();
  return points.map(({ x, y }) => {
    const key = `${x} ${y}`;
    const earlier = seen.get(key) ?? 0;
    seen.set(key, earlier + 1);
    const [radius, angle] = [0.001 * Math.sqrt(earlier), earlier * GOLDEN_ANGLE];
    return { x: x + radius * Math.cos(angle), y: y + radius * Math.sin(angle) };
  });
}
