// The list of stations, each with its potential as a bar that fills toward its price.

import { element, idText, phrase, setShare, show } from "../page/dom.js";
import { amount, count, counted } from "../page/numbers.js";
import { policyOf } from "./policy_text.js";
import { gauge, route } from "./station_states.js";

const MOST_ROWS = 40;
const LEADING_HOLDERS = 4;

export class StationList {
  #ui;
  #send;
  #point;
  #stations = [];
  #rows = new Map();

  constructor({ ui, network }, send, point) {
    [this.#ui, this.#send, this.#point] = [ui, send, point];
    show(ui.rule, policyOf(network).rule);
    ui.filter.hidden = network.stations.length <= MOST_ROWS;
    ui.filter.oninput = () => this.#list();
  }

  show(stations, table) {
    this.#stations = stations;
    show(this.#ui.terms, table ? terms(table) : "Reading the content…");
    this.#list();
  }

  #list() {
    const { stations: list, filter, unlisted } = this.#ui;
    const focused = document.activeElement;
    const found = this.#stations.filter(({ id }) => id.toLowerCase().includes(filter.value.toLowerCase()));
    // A short list keeps the network's order, so that a row stays under the pointer.
    const ordered = filter.hidden ? found : ranked(found, filter.value);
    const listed = ordered.filter(({ id }, i) => i < MOST_ROWS || this.#rows.get(id) === focused);
    this.#rows = new Map(listed.map(({ id }) => [id, this.#rows.get(id) ?? this.#row(id)]));
    const rows = listed.map((station) => update(this.#rows.get(station.id), station));
    if (rows.length !== list.children.length || rows.some((row, i) => row !== list.children[i])) {
      const { scrollTop } = list;
      list.replaceChildren(...rows);
      list.scrollTop = scrollTop;
      if (list.contains(focused)) focused.focus({ preventScroll: true });
    }
    unlisted.hidden = found.length > 0 && listed.length === found.length;
    const part = `${count(listed.length)} of ${count(found.length)}: holders, then the nearest to their price.`;
    show(unlisted, found.length ? part : "No station’s id has that in it.");
  }

  #row(id) {
    const name = element("span", "name", idText(id, 20));
    const row = element("button", "station", name, element("span", "route"), element("span", "gauge"));
    row.append(element("span", "bar", element("i")));
    row.onclick = () => this.#send(id);
    row.onpointerenter = row.onfocus = () => this.#point(id);
    row.onpointerleave = row.onblur = () => this.#point(null);
    return row;
  }
}

function update(row, station) {
  const [, routeText, gaugeText, bar] = row.children;
  show(routeText, route(station));
  show(gaugeText, gauge(station));
  setShare(bar, station.holds ? 1 : station.fill);
  for (const state of ["holds", "down", "optimal"]) row.classList.toggle(state, station[state]);
  return row;
}

/** Puts an exact match first, then a few holders, and then the stations that are nearest to their price. */
function ranked(stations, sought) {
  const leading = new Set(stations.filter((station) => station.holds).slice(0, LEADING_HOLDERS));
  const rank = (station) => (station.id === sought ? 3 : leading.has(station) ? 2 : station.fill);
  return stations.toSorted((a, b) => rank(b) - rank(a) || b.holds - a.holds);
}

function terms(table) {
  const weight = table.attrition_weight === 1 ? "" : ` · attrition weight ${amount(table.attrition_weight)}`;
  const usage = `${counted(table.requests, "request")} · ${counted(table.holders.length, "holder")}`;
  return phrase`${idText(table.id)} · size ${amount(table.size)}${weight} ${element("br")}${usage} · cost ${amount(table.total)}`;
}
