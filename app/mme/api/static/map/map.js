// The map as a control: the pointer, the keyboard, the tip, and when to paint.

import { element, idText, show } from "../page/dom.js";
import { count } from "../page/numbers.js";
import { Painter } from "./painter.js";
import { positions } from "./positions.js";
import { gauge, route } from "../board/station_states.js";
import { Viewport } from "./viewport.js";

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const ZOOM_STEP = 1.8;
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 0 };
const FILL_MS = 350;
const PLAY_MS = 1500;
const DRAG_PIXELS = 5;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

export class NetworkMap {
  #ui;
  #send;
  #view;
  #painter;
  #indexes;
  #stations = [];
  /** The levels as last painted, those that they are moving from, and since when. */
  #fills = { now: [], from: [], since: -Infinity };
  #played = null;
  #pointed = null;
  #tipped = false;
  #frame = 0;

  constructor({ ui, network, policy, mayWrite, signal }, send) {
    const { points, pairs, guessed } = positions(network);
    this.#ui = ui;
    this.#send = send;
    this.#indexes = new Map(network.stations.map((station, i) => [station.id, i]));
    this.#view = new Viewport(points);
    this.#painter = new Painter(ui.map, this.#view, pairs, this.#indexes);
    ui.guessed.hidden = guessed === 0;
    show(
      ui.guessed,
      `${guessed === points.length ? "All" : count(guessed)} placed by links, for lack of coordinates`,
    );
    if (!mayWrite) ui.map.ariaLabel = "Map. Arrow keys move between stations, plus and minus zoom.";
    ui.map.classList.toggle("sends", mayWrite);
    const finite = network.stations.some((station) => station.capacity != null);
    ui.levels.value = finite ? "disk" : "potential";
    ui.levels.hidden = !(finite && policy.potentials);
    ui.levels.onchange = () => this.#moveLevels();

    const observer = new ResizeObserver(([{ contentRect }]) => {
      this.#view.resize(contentRect.width, contentRect.height);
      this.#repaint();
    });
    observer.observe(ui.map);
    signal.addEventListener("abort", () => observer.disconnect());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#repaint(), { signal });
    ui.zoomIn.onclick = () => this.#zoom(ZOOM_STEP);
    ui.zoomOut.onclick = () => this.#zoom(1 / ZOOM_STEP);
    ui.zoomFit.onclick = () => this.#zoom(0);
    this.#followPointer(ui.map);
    this.#followKeys(ui.map);
  }

  show(stations) {
    if (JSON.stringify(stations) === JSON.stringify(this.#stations)) return;
    this.#stations = stations;
    this.#moveLevels();
  }

  /** Whether the markers fill with their disks' use, and not with their potentials. */
  get #showsDisks() {
    return this.#ui.levels.value === "disk";
  }

  #moveLevels() {
    this.#ui.diskKey.hidden = !this.#showsDisks;
    this.#ui.potentialKey.hidden = this.#showsDisks || this.#stations[0]?.potential === null;
    this.#fills = { ...this.#fills, from: this.#fills.now, since: performance.now() };
    this.#repaint();
  }

  /** Animates an answer. A copy that it ordered stays marked until the next. */
  play(answer) {
    this.#played = answer && { answer, since: performance.now() };
    this.#repaint();
  }

  /** Marks a station, or none. */
  point(id) {
    this.#pointAt(this.#indexes.get(id) ?? null, false);
  }

  #pointAt(index, tipped = true) {
    if (index === this.#pointed && tipped === this.#tipped) return;
    [this.#pointed, this.#tipped] = [index, tipped];
    this.#ui.map.classList.toggle("on-station", index !== null);
    this.#repaint();
  }

  #zoom(factor, anchor) {
    this.#view.zoomBy(factor, anchor);
    this.#ui.map.classList.toggle("zoomed", this.#view.zoom > 1);
    this.#repaint();
  }

  #followPointer(canvas) {
    const pixel = (event) => ({ x: event.offsetX, y: event.offsetY });
    let drag = null;
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      drag = { ...pixel(event), moved: false };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!drag) return this.#pointAt(this.#view.at(pixel(event)));
      const [dx, dy] = [event.offsetX - drag.x, event.offsetY - drag.y];
      if (!drag.moved && Math.hypot(dx, dy) < DRAG_PIXELS) return;
      drag = { ...pixel(event), moved: true };
      this.#view.panBy(dx, dy);
      this.#repaint();
    };
    canvas.onpointerup = (event) => {
      const index = drag && !drag.moved ? this.#view.at(pixel(event)) : null;
      drag = null;
      this.#pointAt(index);
      if (index !== null) this.#send(this.#stations[index].id);
    };
    canvas.onpointercancel = canvas.onpointerleave = canvas.onblur = () => this.#pointAt(null);
    canvas.onlostpointercapture = () => (drag = null);
    // A plain wheel scrolls the page. A pinch on a touchpad arrives as the wheel with Ctrl.
    canvas.onwheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.#zoom(2 ** -Math.max(Math.min(event.deltaY / 60, 0.7), -0.7), pixel(event));
    };
  }

  #followKeys(canvas) {
    canvas.onfocus = () => canvas.matches(":focus-visible") && this.#pointAt(this.#view.central());
    canvas.onkeydown = (event) => {
      const [key, at] = [event.key, this.#pointed];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (key in DIRECTIONS) {
        const next = at === null ? this.#view.central() : (this.#view.toward(at, DIRECTIONS[key]) ?? at);
        this.#view.reveal(next);
        this.#pointAt(next);
      } else if (key in ZOOM_KEYS) this.#zoom(ZOOM_KEYS[key], this.#view.pixels[at]);
      else if (key === "Escape") this.#pointAt(null);
      else if ((key === "Enter" || key === " ") && at !== null) this.#send(this.#stations[at].id);
      else return;
      event.preventDefault();
    };
  }

  #repaint() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      if (this.#view.width > 0 && this.#ui.map.isConnected) this.#paint();
    });
  }

  #paint() {
    const progress = (since, span) => (calm.matches ? 1 : Math.min((performance.now() - since) / span, 1));
    const filled = progress(this.#fills.since, FILL_MS);
    const phase = this.#played ? progress(this.#played.since, PLAY_MS) : 1;
    this.#fills.now = this.#stations.map((station, i) => {
      const fill = this.#showsDisks ? (station.disk?.share ?? 0) : station.fill;
      return fill + ((this.#fills.from[i] ?? 0) - fill) * (1 - filled) ** 2;
    });
    const scene = { stations: this.#stations, fills: this.#fills.now, pointed: this.#pointed };
    this.#painter.paint({ ...scene, showsDisks: this.#showsDisks, answer: this.#played?.answer, phase });
    this.#showTip();
    if (filled < 1 || phase < 1) this.#repaint();
  }

  #showTip() {
    const { tip } = this.#ui;
    const station = this.#stations[this.#pointed];
    tip.hidden = !(station && this.#tipped);
    if (tip.hidden) return;
    const title = element("b", "", idText(station.id, 24), ` · ${gauge(station)}`);
    const disk = station.disk ? [" ", element("span", "", station.disk.text)] : [];
    show(tip, title, " ", element("span", "", ...route(station)), disk);
    const { x, y } = this.#view.pixels[this.#pointed];
    const { width, height, radius } = this.#view;
    const below = y + radius + 10;
    tip.style.left = `${Math.max(Math.min(x - tip.offsetWidth / 2, width - tip.offsetWidth - 4), 4)}px`;
    tip.style.top = `${below + tip.offsetHeight < height ? below : y - radius - 44 - tip.offsetHeight}px`;
  }
}
