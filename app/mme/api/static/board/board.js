// One network's board: it joins the panels to each other and to the chosen content.

import { readAddress, writeAddress } from "../page/url_state.js";
import { listAll, networkPath } from "../api/calls.js";
import { watchBill } from "./bill.js";
import { ContentMenu } from "./content_menu.js";
import { Comparison } from "./comparison.js";
import { show } from "../page/dom.js";
import { NetworkMap } from "../map/map.js";
import { count, counted } from "../page/numbers.js";
import { poll } from "../api/polling.js";
import { Sender } from "../traffic/sender.js";
import { stationStates } from "./station_states.js";
import { StationList } from "./station_list.js";

/** `ui` is this board's own copy of the template, and `signal` ends everything that it starts. */
export function openBoard(ui, network, period, signal) {
  const path = networkPath(network.name);
  const board = { ui, network, path, signal };
  let chosen = null;
  let down = new Set();

  const send = (station) => sender.request(station, chosen);
  const map = new NetworkMap(board, send);
  const list = new StationList(board, send, (station) => map.point(station));
  const comparison = new Comparison(board, render);
  const menu = new ContentMenu(board, choose);
  const refreshBill = watchBill(board, (bill) => comparison.noteRequests(bill.requests));
  const sender = new Sender(board, map, (contents) => {
    menu.add(contents);
    chosen?.refresh();
    refreshBill();
  });

  function choose(id) {
    chosen?.life.abort();
    const life = new AbortController();
    const content = { id, life, signal: AbortSignal.any([signal, life.signal]), table: null };
    const read = async () => {
      content.table = await menu.table(id, content.signal);
      render();
    };
    content.refresh = poll(read, 1000, content.signal);
    chosen = content;
    writeAddress(network.name, id);
    sender.invite(id);
    render();
  }

  function render() {
    const table = chosen?.table ?? null;
    const optimal = comparison.showHolders(table);
    const stations = stationStates(network, table, down, optimal);
    ui.map.inert = ui.stations.inert = chosen === null;
    map.show(stations);
    list.show(stations, table);
    ui.barredKey.hidden = !stations.some((station) => station.price === null);
    ui.downKey.hidden = down.size === 0;
    show(ui.downCount, `${count(down.size)} down`);
  }

  async function readStatus() {
    const stations = await listAll(`${path}/stations`, "stations", signal);
    down = new Set(stations.filter((station) => station.status === "down").map((station) => station.id));
    render();
  }

  show(ui.period, count(period));
  show(ui.facts, `${counted(network.stations.length, "station")} · policy ${network.policy}`);
  poll(readStatus, 2000, signal);
  writeAddress(network.name, readAddress().content);
  menu.start(readAddress().content);
  render();
}
