// From positions to pixels: fitting, zooming, panning, and finding stations.

const MOST_ZOOM = 200;
const MOST_SPREAD = 150;
const ORIGIN_BAND = 44;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export class Viewport {
  width = 0;
  height = 0;
  zoom = 1;
  /** The radius of a station's marker, in pixels. */
  radius = 0;
  /** Each station's place on the canvas. */
  pixels = [];
  #points;
  #half;
  #centre = { x: 0, y: 0 };
  #scale = 1;

  constructor(points) {
    this.#points = points;
    const reach = (axis) => points.reduce((most, point) => Math.max(most, Math.abs(point[axis])), 1e-9);
    this.#half = { x: reach("x"), y: reach("y") };
  }

  get origin() {
    return { x: this.width / 2, y: ORIGIN_BAND / 2 + 2 };
  }

  get #middle() {
    return { x: this.width / 2, y: (this.height + ORIGIN_BAND) / 2 - 6 };
  }

  resize(width, height) {
    [this.width, this.height] = [width, height];
    this.#place();
  }

  /** Zooms so that what is at the pixel `anchor` stays there. */
  zoomBy(factor, anchor = this.#middle) {
    const zoom = clamp(this.zoom * factor, 1, MOST_ZOOM);
    for (const axis of ["x", "y"]) {
      this.#centre[axis] += ((anchor[axis] - this.#middle[axis]) / this.#scale) * (1 - this.zoom / zoom);
    }
    this.zoom = zoom;
    this.#place();
  }

  panBy(dx, dy) {
    this.#centre = { x: this.#centre.x - dx / this.#scale, y: this.#centre.y - dy / this.#scale };
    this.#place();
  }

  sees({ x, y }, margin) {
    return x > margin && x < this.width - margin && y > margin && y < this.height - margin;
  }

  reveal(index) {
    const pixel = this.pixels[index];
    if (!this.sees(pixel, this.radius)) this.panBy(this.#middle.x - pixel.x, this.#middle.y - pixel.y);
  }

  /** The index of the station under a pixel, or null. */
  at(pixel) {
    const reach = Math.max(this.radius + 6, 14);
    return this.#best(pixel, (dx, dy) => (Math.hypot(dx, dy) <= reach ? Math.hypot(dx, dy) : Infinity));
  }

  central() {
    return this.#best(this.#middle, Math.hypot);
  }

  /** The next station in a direction, or null. One that is off to the side counts as further away. */
  toward(index, [ux, uy]) {
    return this.#best(this.pixels[index], (dx, dy) => {
      const ahead = dx * ux + dy * uy;
      return ahead > 0 ? ahead + 2 * Math.abs(dx * uy - dy * ux) : Infinity;
    });
  }

  #best(from, score) {
    const scores = this.pixels.map(({ x, y }) => score(x - from.x, y - from.y));
    const least = scores.reduce((a, b) => Math.min(a, b), Infinity);
    return least < Infinity ? scores.indexOf(least) : null;
  }

  #place() {
    const spacing = Math.sqrt((this.width * this.height) / this.#points.length);
    const radius = clamp(0.115 * spacing, 2, 19);
    this.radius = Math.min(radius * this.zoom ** 0.5, 19);
    const margin = 16 + 1.5 * radius;
    const room = { x: this.width / 2 - margin, y: (this.height - ORIGIN_BAND) / 2 - margin };
    this.#scale = this.zoom * Math.max(Math.min(room.x / this.#half.x, room.y / this.#half.y), 1);
    for (const axis of ["x", "y"]) {
      const slack = this.#half[axis] * Math.min(this.zoom - 1, 1);
      this.#centre[axis] = clamp(this.#centre[axis], -slack, slack);
    }
    const middle = this.#middle;
    this.pixels = this.#points.map(({ x, y }) => ({
      x: middle.x + (x - this.#centre.x) * this.#scale,
      y: middle.y + (y - this.#centre.y) * this.#scale,
    }));
    if (this.pixels.length <= MOST_SPREAD)
      spread(this.pixels, 2 * this.radius + Math.max(this.radius - 6, 2));
  }
}

/** Nudges markers apart where they would cover each other. */
function spread(pixels, gap) {
  for (let round = 0; round < 12; round++) {
    pixels.forEach((a, i) => {
      for (const b of pixels.slice(i + 1)) {
        const [dx, dy] = [b.x - a.x, b.y - a.y];
        const distance = Math.sqrt(dx * dx + dy * dy);
        if (distance >= gap || distance === 0) continue;
        const push = (gap / distance - 1) / 2;
        [a.x, a.y, b.x, b.y] = [a.x - dx * push, a.y - dy * push, b.x + dx * push, b.y + dy * push];
      }
    });
  }
}
