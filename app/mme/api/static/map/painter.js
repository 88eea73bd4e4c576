// Painting the map. It is a canvas, because thousands of SVG elements cannot be panned smoothly.

import { shorten } from "../page/dom.js";
import { ORIGIN } from "../board/station_states.js";

const COLOURS = [
  "card",
  "ink",
  "muted",
  "link",
  "rim",
  "potential",
  "disk",
  "holder",
  "on-holder",
  "neighbour",
  "optimal",
  "danger",
];
const TURN = 2 * Math.PI;
/** From this radius on, markers have room for a level, a name and arrows. */
const DETAILED = 7;
const MOST_ORIGIN_LINES = 40;
const MOST_NAMES = 400;

export class Painter {
  #pen;
  #view;
  #pairs;
  #indexes;
  #colours;
  #font;

  constructor(canvas, view, pairs, indexes) {
    [this.#pen, this.#view, this.#pairs, this.#indexes] = [canvas.getContext("2d"), view, pairs, indexes];
  }

  /** `fills` are the levels to paint, and `phase` runs from 0 to 1 while `answer` is played. */
  paint({ stations, fills, showsDisks, pointed, answer, phase }) {
    const { pixels, radius, origin } = this.#view;
    this.#begin();
    this.#lines(
      this.#pairs.map(([a, b]) => [pixels[a], pixels[b]]),
      "link",
      radius < DETAILED ? 0.8 : 1.5,
    );
    this.#routes(stations);
    const seen = stations.filter(({ index }) => this.#view.sees(pixels[index], -2 * radius));
    const notable = (station) => station.holds || station.down || station.optimal;
    const layer = (station) => (notable(station) ? 2 + station.holds : fills[station.index]);
    for (const station of seen.toSorted((a, b) => layer(a) - layer(b)))
      this.#marker(station, fills[station.index], showsDisks);
    if (radius >= DETAILED) this.#names(seen);
    if (pointed !== null)
      this.#circle(pixels[pointed], this.#radiusOf(stations[pointed]) + 3, null, "ink", 2);
    if (answer) this.#answer(answer, phase);
    this.#pill("Origin", origin, "card", "muted", "rim");
    const ordered = stations[this.#indexes.get(answer?.cache_at)];
    if (ordered && (phase < 1 || ordered.holds)) this.#flag(pixels[ordered.index]);
  }

  #begin() {
    const [pen, { width, height }] = [this.#pen, this.#view];
    const [across, down] = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (pen.canvas.width !== across || pen.canvas.height !== down)
      Object.assign(pen.canvas, { width: across, height: down });
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(pen, { lineCap: "round", lineJoin: "round", textAlign: "center", textBaseline: "middle" });
    const style = getComputedStyle(pen.canvas);
    this.#colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.#font = style.fontFamily;
  }

  #pixelOf(id) {
    return id === ORIGIN ? this.#view.origin : this.#view.pixels[this.#indexes.get(id)];
  }

  #radiusOf({ holds, down }) {
    return Math.max(this.#view.radius, holds || down ? 5.5 : 0);
  }

  #routes(stations) {
    const { pixels, radius } = this.#view;
    const leg = ({ source, index }) => [this.#pixelOf(source), pixels[index]];
    const near = stations.filter(({ id, source }) => source !== id && this.#indexes.has(source)).map(leg);
    const far = stations.filter(({ source }) => source === ORIGIN).map(leg);
    this.#pen.setLineDash([1, 5]);
    if (stations.length <= MOST_ORIGIN_LINES) this.#lines(far, "rim", 1.3);
    this.#pen.setLineDash([]);
    this.#pen.globalAlpha = Math.min(Math.max(6 / Math.sqrt(near.length), 0.22), 0.9);
    this.#lines(near, "neighbour", radius < DETAILED ? 0.7 : 2);
    if (radius >= DETAILED)
      this.#lines(
        near.flatMap(([from, to]) => arrowhead(from, to, radius)),
        "neighbour",
        2,
      );
    this.#pen.globalAlpha = 1;
  }

  /** A marker that shows its disk needs its inside for that, so a holder then gets a green rim. */
  #marker(station, fill, showsDisk) {
    const pen = this.#pen;
    const at = this.#view.pixels[station.index];
    const r = this.#radiusOf(station);
    const stroke = (...points) => points.map(([x, y]) => ({ x: at.x + x * r, y: at.y + y * r }));
    if (station.optimal)
      this.#circle(at, r + (r < DETAILED ? 4 : 6), null, "optimal", r < DETAILED ? 2.5 : 3);
    if (station.down) {
      this.#circle(at, r, "card", station.holds ? "holder" : "danger", station.holds ? 3 : 1.5);
      const cross = [stroke([-0.4, -0.4], [0.4, 0.4]), stroke([-0.4, 0.4], [0.4, -0.4])];
      this.#lines(cross, "danger", Math.max(r / 7, 1.5));
    } else if (showsDisk && station.price !== null) {
      this.#level(at, r, fill, "disk");
      if (station.holds) this.#circle(at, r, null, "holder", Math.max(r / 4, 2.5));
    } else if (station.holds) {
      this.#circle(at, r, "holder", "card", 1.5);
      this.#lines([stroke([-0.42, 0.03], [-0.1, 0.34], [0.44, -0.3])], "on-holder", Math.max(r / 6, 1.3));
    } else if (station.price === null) {
      pen.beginPath();
      pen.roundRect(at.x - 0.7 * r, at.y - 0.7 * r, 1.4 * r, 1.4 * r, r / 6);
      this.#finish("link", "rim", 1);
    } else {
      this.#level(at, r, fill, "potential");
    }
  }

  /** A circle that is filled up to the share `fill` of its height. */
  #level(at, r, fill, colour) {
    const pen = this.#pen;
    if (r < DETAILED / 2) {
      // Too small for a level to be seen, so the colour deepens instead.
      this.#circle(at, r, "card", "rim", 0.7);
      pen.globalAlpha = fill;
      this.#circle(at, r + 0.5, colour);
      pen.globalAlpha = 1;
    } else {
      const level = Math.asin(1 - 2 * fill);
      this.#circle(at, r, "card");
      pen.beginPath();
      pen.arc(at.x, at.y, r, level, Math.PI - level);
      this.#finish(colour);
      this.#circle(at, r, null, "rim", r < DETAILED ? 1 : 1.5);
    }
  }

  /** Each name goes on the first side of its marker where it covers nothing, or is left out. */
  #names(stations) {
    const [pen, { pixels, radius }] = [this.#pen, this.#view];
    const taken = stations.map(({ index }) => ({ ...pixels[index], wide: radius, high: radius }));
    const covers = (a, b) => Math.abs(a.x - b.x) < a.wide + b.wide && Math.abs(a.y - b.y) < a.high + b.high;
    Object.assign(pen, { font: `600 12px ${this.#font}`, lineWidth: 4 });
    Object.assign(pen, { fillStyle: this.#colours.ink, strokeStyle: this.#colours.card });
    for (const { id, index, optimal } of stations.slice(0, MOST_NAMES)) {
      const [name, { x, y }] = [shorten(id, 14), pixels[index]];
      const [wide, high, gap] = [pen.measureText(name).width / 2, 7, radius + (optimal ? 10 : 4)];
      const box = [
        [0, gap + high],
        [gap + wide, 0],
        [-gap - wide, 0],
        [0, -gap - high],
      ]
        .map(([dx, dy]) => ({ x: x + dx, y: y + dy, wide, high }))
        .find(
          (side) =>
            side.x > wide && side.x < this.#view.width - wide && !taken.some((other) => covers(side, other)),
        );
      if (!box) continue;
      taken.push(box);
      pen.strokeText(name, box.x, box.y);
      pen.fillText(name, box.x, box.y);
    }
  }

  /** The bytes travel to the new holder, if there is one, and then to the station that asked. */
  #answer({ station, fetch_from, cache_at, fill_from }, phase) {
    const { radius } = this.#view;
    const legs = [
      [fill_from, cache_at],
      [fetch_from, station],
    ].filter(([from, to]) => from !== null && from !== to);
    legs.forEach((leg, i) => {
      const [from, to] = leg.map((id) => this.#pixelOf(id));
      const t = phase * 3 - i;
      if (!from || !to || t <= 0 || t >= 1) return;
      const at = between(from, to, t);
      this.#lines([[from, at]], "ink", 1.5);
      this.#circle(at, 5, "ink", "card", 2);
    });
    const centre = this.#pixelOf(cache_at ?? station);
    if (!centre) return; // a station of a topology that the page is about to load
    for (const t of cache_at === null ? [phase * 3] : [phase * 1.5, phase * 1.5 - 0.25, phase * 1.5 - 0.5]) {
      if (t <= 0 || t >= 1) continue;
      this.#pen.globalAlpha = 1 - t;
      this.#circle(
        centre,
        radius + t * (cache_at === null ? 16 : 80),
        null,
        cache_at === null ? "ink" : "holder",
        3,
      );
    }
    this.#pen.globalAlpha = 1;
  }

  /** Labels a new holder, on the side where the label covers the fewest stations. */
  #flag(centre) {
    const { pixels, radius, width } = this.#view;
    if (!this.#view.sees(centre, 0)) return;
    const [wide, high, r] = [54, 12, Math.max(radius, 6)];
    const covered = ({ x, y }) =>
      pixels.filter((p) => Math.abs(p.x - x) < wide + r && Math.abs(p.y - y) < high + r).length;
    const [at] = [
      [0, -1],
      [1, 0],
      [-1, 0],
      [0, 1],
    ]
      .map(([dx, dy]) => ({
        x: Math.min(Math.max(centre.x + dx * (r + wide + 11), wide), width - wide),
        y: centre.y + dy * (r + high + 11),
      }))
      .sort((a, b) => covered(a) - covered(b));
    const toRim = r / Math.hypot(at.x - centre.x, at.y - centre.y);
    this.#lines([[at, between(centre, at, toRim)]], "holder", 2);
    this.#pill("Copy ordered", at, "holder", "on-holder", "card");
  }

  #pill(text, { x, y }, fill, ink, rim) {
    const pen = this.#pen;
    pen.font = `700 12px ${this.#font}`;
    const width = pen.measureText(text).width + 24;
    pen.beginPath();
    pen.roundRect(x - width / 2, y - 12, width, 24, 12);
    this.#finish(fill, rim, 1.5);
    pen.fillStyle = this.#colours[ink];
    pen.fillText(text, x, y + 0.5);
  }

  #circle({ x, y }, radius, fill, stroke, width) {
    this.#pen.beginPath();
    this.#pen.arc(x, y, radius, 0, TURN);
    this.#finish(fill, stroke, width);
  }

  /** One stroke for each line: a single path with thousands of crossings is far slower to fill in. */
  #lines(lines, colour, width) {
    const pen = this.#pen;
    Object.assign(pen, { strokeStyle: this.#colours[colour], lineWidth: width });
    for (const points of lines) {
      pen.beginPath();
      for (const { x, y } of points) pen.lineTo(x, y);
      pen.stroke();
    }
  }

  #finish(fill, stroke, width) {
    const pen = this.#pen;
    if (fill) Object.assign(pen, { fillStyle: this.#colours[fill] }).fill();
    if (stroke) Object.assign(pen, { strokeStyle: this.#colours[stroke], lineWidth: width }).stroke();
  }
}

const between = (from, to, t) => ({ x: from.x + (to.x - from.x) * t, y: from.y + (to.y - from.y) * t });

function arrowhead(from, to, radius) {
  const angle = Math.atan2(from.y - to.y, from.x - to.x);
  const out = (point, turn, length) => ({
    x: point.x + length * Math.cos(angle + turn),
    y: point.y + length * Math.sin(angle + turn),
  });
  const tip = out(to, 0, radius + 2);
  return [[out(tip, 0.5, 8), tip, out(tip, -0.5, 8)]];
}
