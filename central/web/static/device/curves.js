// The device page's charts: its voltage, the same over each phase's reference, and its probability over time.

import { html, svg } from "../../views/common/dom.js";
import { duration, localTime, moment, number, percent, words } from "../../views/common/format.js";
import { banner, link, note } from "../../views/common/parts.js";
import { PHASES, deviceShape, phaseLabel } from "../../views/common/symbols.js";
import { deviceHref } from "../api.js";
import { chart, curve } from "./chart.js";

const SCALES_V = [0.1, 0.2, 0.5, 1, 2, 3, 4, 6, 8, 10, 12, 15, 20, 30, 50, 200];
const LEAST_R = 0.2; // below this, the eye sees no match
const MARK_ROOM = 14;

/** Round values from `low` or below to `high` or above. */
function voltLevels(low, high) {
  const step = [1, 2, 5, 10, 20, 50, 100].find((volts) => high - low <= 5 * volts);
  const first = Math.floor(low / step);
  return Array.from({ length: Math.max(Math.ceil(high / step) - first, 1) + 1 }, (_, k) => (first + k) * step);
}

/** Each channel as it was measured, in the colour of its phase. */
export function voltageChart({ voltage, phase, status }, width) {
  if (!voltage) return note("It has no readings in the window.");
  const all = (part) =>
    Object.values(part)
      .flat()
      .filter((volts) => volts !== null);
  const live = Object.keys(voltage.mean).filter((name) => all([voltage.mean[name]]).length);
  const time = (k) => Date.parse(voltage.start) + 1000 * voltage.step_s * k;
  const phaseOf = (k) => (status !== "foreign" && phase.length === live.length ? phase[k] : "");
  const axes = {
    width,
    height: 200,
    times: [time(0), time(voltage.mean[live[0]].length)],
    levels: voltLevels(Math.min(...all(voltage.lowest)), Math.max(...all(voltage.highest))),
    levelLabel: (volts) => `${volts} V`,
    label: "The measured voltage",
  };
  const draw = (x, y) =>
    live.map((name, channel) => {
      const range = (low, k) =>
        low === null ? "" : `M${x(time(k))} ${y(low)}V${y(voltage.highest[name][k])}H${x(time(k + 1))}V${y(low)}Z`;
      return [
        svg("path", { class: `range ${phaseOf(channel)}`, d: voltage.lowest[name].map(range).join("") }),
        curve(
          voltage.mean[name].map((volts, k) => volts !== null && [x(time(k + 0.5)), y(volts)]),
          `volts ${phaseOf(channel)}`,
        ),
      ];
    });
  const legend =
    live.length > 1 && live.map((name, k) => phaseOf(k) && [`${name.slice(-2)} is `, phaseLabel(phaseOf(k)), ". "]);
  const meaning = `Means of ${duration(voltage.step_s)}; any shading reaches to the lowest and highest slot. Times are ${localTime(axes.times[1]).zone}.`;
  return [chart(axes, draw), note(legend, meaning)];
}

/** A strip for each phase, all on one scale: the reference that the device follows is the one that its line covers. */
export function traceCharts({ device, trace, findings }, channel, width) {
  if (!trace)
    return note("Nothing to compare yet: that needs readings of this device and of another box at the same times.");
  const own = trace.channels[channel] ?? trace.channels[0];
  const time = (k) => Date.parse(trace.start) + 1000 * trace.step_s * (k + 0.5);
  const largest = Math.max(...[own.volts, ...Object.values(trace.references)].flat().map(Math.abs));
  const scale = SCALES_V.find((volts) => volts >= largest);
  const best = Math.max(LEAST_R, ...Object.values(own.correlation));
  const isWeak = !Object.values(own.correlation).includes(best);
  const axes = {
    width,
    height: 120,
    times: [time(-0.5), time(own.volts.length - 0.5)],
    levels: [-scale, 0, scale],
    levelLabel: (volts) => `${volts} V`,
  };

  const strip = (phase) => {
    const r = own.correlation[phase];
    const points = (volts, x, y) => volts.map((value, k) => value !== null && [x(time(k)), y(value)]);
    const curves = (x, y) => [
      curve(points(trace.references[phase], x, y), phase),
      curve(points(own.volts, x, y), "own"),
    ];
    return [
      html(
        "div",
        { class: "controls strip" },
        html("b", {}, phaseLabel(phase)),
        html(r === best ? "b" : "span", {}, `r = ${number(r, 2)}`),
        r === best && html("small", {}, "closest"),
      ),
      chart({ ...axes, label: `${own.channel} over the reference of phase ${phase}` }, curves),
    ];
  };
  const boxes = trace.boxes.map((box, k) => [k > 0 && ", ", link(box, deviceHref(box))]);
  const has = (kind) => findings.some((finding) => finding.kind === kind);
  const period = has("reconnected") ? "since it was reconnected" : "over the whole window";
  const caveat =
    has("clock") &&
    banner("calm", "Its clock is wrong. The curves and votes here use its own time stamps, so they may mislead.");
  const meaning = `. The supply's movement and each line's mean are removed. Means of ${duration(trace.step_s)}; r is ${period}.`;
  const weak =
    isWeak &&
    note(
      "It follows none of these references plainly. Near the transformer that is usual, as the phases differ little there.",
    );
  return [caveat, weak, PHASES.map(strip), note(`Thin line: ${device}. Thick line: that phase at `, boxes, meaning)];
}

export function historyChart({ history, time, kind }, width) {
  if (!history.some((point) => point.probability !== null)) return note("No probability has been estimated yet.");
  const starts = [...history.map((point) => Date.parse(point.time)), Date.parse(time)];
  const axes = {
    width,
    height: 150,
    times: [starts[0] - 3600_000, starts.at(-1)],
    levels: [0, 0.5, 1],
    levelLabel: percent,
    label: "The probability over time",
  };

  function draw(x, y) {
    let marked = -Infinity;
    const steps = history.map((point, k) => {
      if (point.probability === null) return [];
      const [left, level, next] = [
        x(starts[k]),
        y(point.probability),
        history[k + 1]?.probability ?? point.probability,
      ];
      const changed = point.phase !== history[k - 1]?.phase || point.status !== history[k - 1].status;
      const hasMark = changed || left - marked >= MARK_ROOM;
      if (hasMark) marked = left;
      const title = svg(
        "title",
        {},
        `${moment(point.time)}: ${point.phase} ${words(point.status)}, ${percent(point.probability, 1)}`,
      );
      return [
        curve(
          [
            [left, level],
            [x(starts[k + 1]), level],
            [x(starts[k + 1]), y(next)],
          ],
          `history ${point.phase}`,
        ),
        hasMark && svg("g", { transform: `translate(${left} ${level})` }, title, deviceShape({ ...point, kind })),
      ];
    });
    return [steps.map(([line]) => line), steps.map(([, mark]) => mark)];
  }
  const changes = history.filter((point, k) => point.phase && point.phase !== history[k - 1]?.phase).slice(-4);
  const told = changes.map((point, k) => [k > 0 && "; ", phaseLabel(point.phase), ` from ${moment(point.time)}`]);
  return [chart(axes, draw), note("Of the best guess: ", told, ". Filled marks are confirmed.")];
}
