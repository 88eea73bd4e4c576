// The list of stations, each with its potential as a bar that fills toward its price.

import { element, idText, phrase, setShare, show } from "../page/dom.js";
import { amount, count, counted, size } from "../page/numbers.js";
import { gauge, route } from "./station_states.js";

const MOST_ROWS = 40;
const LEADING_HOLDERS = 4;
const POTENTIAL = "A potential is what a copy there would have saved, per unit of size.";

export class StationList {
  #ui;
  #network;
  #send;
  #point;
  #stations = [];
  #rows = new Map();

  constructor({ ui, network, policy, mayWrite }, send, point) {
    this.#ui = ui;
    this.#network = network;
    this.#send = send;
    this.#point = point;
    show(ui.stationsTitle, policy.potentials ? "Potentials and prices" : "Copies");
    show(ui.rule, `${policy.summary} ${policy.potentials ? POTENTIAL : ""}`.trim());
    if (!mayWrite) ui.stations.ariaLabel = "Stations";
    ui.filter.hidden = network.stations.length <= MOST_ROWS;
    ui.filter.oninput = () => this.#list();
  }

  show(stations, table) {
    this.#stations = stations;
    show(this.#ui.terms, table ? terms(table, this.#network) : "Reading the content…");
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

function terms(table, network) {
  const weight = table.attrition_weight === 1 ? "" : ` · attrition weight ${amount(table.attrition_weight)}`;
  const usage = `${counted(table.requests, "request")} · ${counted(table.holders.length, "holder")}`;
  return phrase`${idText(table.id)} · size ${size(table.size, network)}${weight} ${element("br")}${usage} · cost ${amount(table.total)}`;
}
