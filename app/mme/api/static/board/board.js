// One network's board: it joins the panels to each other and to the chosen content.

import { listAll, networkPath } from "../api/calls.js";
import { poll } from "../api/polling.js";
import { NetworkMap } from "../map/map.js";
import { show } from "../page/dom.js";
import { count, counted } from "../page/numbers.js";
import { readAddress, writeAddress } from "../page/url_state.js";
import { Sender } from "../traffic/sender.js";
import { watchBill } from "./bill.js";
import { Comparison } from "./comparison.js";
import { ContentMenu } from "./content_menu.js";
import { Periods } from "./periods.js";
import { StationList } from "./station_list.js";
import { stationStates } from "./station_states.js";

/**
 * `ui` is this board's own copy of the template, and `signal` ends everything that it starts. `policy` is the
 * API's entry for the network's policy. Unless `mayWrite` is set, the board offers nothing that writes.
 */
export function openBoard({ ui, network, etag, policy, mayWrite, signal }) {
  const path = networkPath(network.name);
  const board = { ui, network, etag, policy, mayWrite, path, signal };
  let chosen = null;
  let statuses = new Map();
  let period = null;

  const send = (station) => mayWrite && sender.request(station, chosen);
  const map = new NetworkMap(board, send);
  const list = new StationList(board, send, (station) => map.point(station));
  const comparison = new Comparison(board, render);
  const menu = new ContentMenu(board, choose);
  const periods = new Periods(board);
  const refreshBill = watchBill(board, noteBill);
  const sender = new Sender(board, map, (contents) => {
    menu.add(contents);
    chosen?.refresh();
    refreshBill();
  });

  function noteBill(bill) {
    if (bill.period !== period) {
      if (period !== null) menu.refresh();
      period = bill.period;
      ui.compare.disabled = ui.download.disabled = false;
      comparison.noteOpenPeriod(period);
      periods.noteOpenPeriod(period);
      render();
    }
    comparison.noteBill(bill);
  }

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
    const stations = stationStates(board, table, statuses, optimal);
    const down = stations.filter((station) => station.down).length;
    ui.map.inert = ui.stations.inert = chosen === null;
    map.show(stations);
    list.show(stations, table);
    ui.barredKey.hidden = !stations.some((station) => station.price === null);
    ui.downKey.hidden = down === 0;
    show(ui.downCount, `${count(down)} down`);
  }

  async function readStatus() {
    const stations = await listAll(`${path}/stations`, "stations", signal);
    statuses = new Map(stations.map((station) => [station.id, station]));
    render();
  }

  ui.burst.hidden = ui.compare.hidden = !mayWrite;
  if (!mayWrite) show(ui.jobNote, "Starting a comparison needs the operator’s token.");
  show(ui.facts, `${counted(network.stations.length, "station")} · policy ${network.policy}`);
  poll(readStatus, 2000, signal);
  writeAddress(network.name, readAddress().content);
  menu.start(readAddress().content);
  render();
}
