// How good a device's data is, by central's count and by its gateway's own account.

import { html } from "../../views/common/dom.js";
import { NONE, age, duration, moment, number, percent, words } from "../../views/common/format.js";
import { facts, plainTable } from "../../views/common/parts.js";

const alarm = (text) => html("b", { class: "bad" }, text);

const withStart = (seconds, start) => [
  duration(seconds),
  html("small", { class: "under wraps" }, `from ${moment(start)}`),
];

const ROWS = {
  "Usable slots": (q) => `${percent(q.usable / (q.usable + q.missing + q.impossible), 1)}`,
  Missing: (q) => number(q.missing),
  "Impossible values": (q) => (q.impossible ? alarm(number(q.impossible)) : "0"),
  "Longest gap": (q) => (q.longest_gap_s ? duration(q.longest_gap_s) : NONE),
  "Longest repeat": (q) => (q.longest_repeat_s ? withStart(q.longest_repeat_s, q.longest_repeat_from) : NONE),
  "Lowest, V": (q) => number(q.lowest_v, 1),
  "Mean, V": (q) => number(q.mean_v, 1),
  "Highest, V": (q) => number(q.highest_v, 1),
};

export function qualityTable(quality) {
  const title = (k) => (quality.length > 1 ? `L${k + 1}` : "");
  const channels = quality.map((channel, k) => ({
    title: title(k),
    class: "number",
    cell: (row) => ROWS[row](channel),
  }));
  return plainTable([{ title: "In the window", cell: (row) => row }, ...channels], Object.keys(ROWS));
}

export function gatewayFacts(state) {
  const health = state?.health;
  const rejected = Object.entries(health?.rejected ?? {}).map(([cause, values]) => `${number(values)} ${words(cause)}`);
  return facts([
    ["Last reading", state?.newest ? `${moment(state.newest)}, ${age(state.newest)}` : "none yet"],
    [
      "Connection",
      state?.online == null
        ? "never reported"
        : [state.online ? "online" : alarm("offline"), ` since ${moment(state.online_since)}`],
    ],
    health && [
      "Outbox",
      `${number(health.backlog)} waiting, ${number(health.refused)} refused, ${number(health.dropped)} dropped, ${age(state.health_time)}`,
    ],
    health?.clock_valid === false && ["Gateway's clock", alarm("not set")],
    health?.clock_offset_s != null && [
      "Meter's clock",
      `${duration(Math.abs(health.clock_offset_s))} ${health.clock_offset_s < 0 ? "behind" : "ahead"}`,
    ],
    rejected.length > 0 && ["Left out", rejected.join(", ")],
    health?.frozen && ["Meter", alarm("frozen")],
    health?.problem && ["Problem", alarm(health.problem)],
  ]);
}
