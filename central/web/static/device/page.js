// One device: why it has its phase.

import { feederName } from "../../views/area/balance.js";
import { fill, html, onWidth } from "../../views/common/dom.js";
import { findingList } from "../../views/common/findings.js";
import { count, moment, percent, words } from "../../views/common/format.js";
import { banner, link, note, panel, select, tile } from "../../views/common/parts.js";
import { compared, estimateLabel } from "../../views/common/symbols.js";
import { areaHref, get, pageUrl } from "../api.js";
import { checkPanel } from "../pages/checks.js";
import { historyChart, traceCharts } from "./curves.js";
import { gatewayFacts, qualityTable } from "./quality.js";
import { modelTable, voteTable } from "./votes.js";

const SPANS = { 1: "Last day", 2: "Last 2 days", 7: "Last 7 days", 3660: "Whole window" };

function place(view) {
  const advice = view.feeder !== null && pageUrl("area", { name: view.area, bus: view.bus });
  return [
    view.anchor ? "Anchor box" : view.kind === "box" ? "Box" : "Consumer",
    [" in area ", link(view.area, areaHref(view.area))],
    view.zone && `, zone ${view.zone}`,
    view.feeder !== null && `, feeder ${feederName(view.feeder)}`,
    view.bus && [", bus ", link(view.bus, advice)],
  ];
}

function tiles(view, toForm) {
  const check = view.checks.at(-1);
  return [
    tile(
      view.phase.length === 3 ? "Phases of L1, L2, L3" : "Phase",
      estimateLabel(view),
      words(view.status),
      view.status === "foreign",
    ),
    tile("Probability", percent(view.probability, 1), `${count(view.samples, "slot")} in the window`),
    tile(
      "Last confirmed",
      compared(view.confirmed_phase, view),
      view.confirmed_at ? `by readings up to ${moment(view.confirmed_at)}` : "none that still holds",
    ),
    tile(
      "Checked on site",
      compared(check?.phase, view),
      check ? moment(check.time) : html("button", { onclick: toForm }, "Record a check"),
    ),
    tile(
      "In the records",
      compared(view.recorded_phase, view),
      view.recorded_phase ? "from the devices file" : "none given",
    ),
  ];
}

export function devicePage(parameters, reload) {
  const name = parameters.get("name") ?? "";
  const [where, summary, trace, history] = ["note", "tiles", "chart", "chart"].map((kind) =>
    html("div", { class: kind }),
  );
  const [reason, findings, models, near, far, quality, gateway] = Array.from({ length: 7 }, () => html("div"));
  const checks = checkPanel(name, reload);
  let [view, channel] = [null, 0];

  const span = select("Span", SPANS, "2", reload);
  const channels = select("Channel", ["L1", "L2", "L3"], "0", (value) => {
    channel = Number(value);
    update(view);
  });
  const others = html("details", {}, html("summary", {}, "The other zones' boxes"), far);

  function drawCharts() {
    if (!view) return;
    fill(trace, traceCharts(view, channel, trace.clientWidth));
    fill(history, historyChart(view, history.clientWidth));
  }

  function update(latest) {
    view = latest;
    const [heard, unheard] = [true, false].map((counts) => view.poll.boxes.filter((box) => box.counts === counts));
    [channels.hidden, others.hidden] = [view.channels === 1, !unheard.length];
    fill(where, place(view));
    fill(summary, tiles(view, checks.focus));
    const isNews = view.reason && !view.findings.some((finding) => finding.message === view.reason);
    fill(reason, isNews && banner("calm", html("b", {}, "Why: "), view.reason));
    fill(findings, view.findings.length > 0 && panel("Findings", findingList(view.findings)));
    fill(models, modelTable(view.poll));
    fill(near, voteTable(heard, channel));
    fill(far, voteTable(unheard, channel));
    fill(quality, qualityTable(view.quality));
    fill(gateway, gatewayFacts(view.state));
    checks.update(view);
    drawCharts();
  }

  onWidth(trace, drawCharts);
  const element = html(
    "div",
    {},
    html("div", { class: "heading" }, html("h1", {}, name), where),
    summary,
    reason,
    findings,
    html(
      "div",
      { class: "columns wide-left" },
      html(
        "div",
        {},
        panel("Voltage over the three references", html("div", { class: "controls" }, span, channels), trace),
        panel("Probability over time", history),
        panel(
          "Each box's vote",
          near,
          others,
          note(
            "Under the published metrics, with Pearson's r for A, B and C over the whole window. Miswired boxes are put in order first.",
          ),
        ),
      ),
      html(
        "div",
        {},
        checks.element,
        panel("The published models", models),
        panel("Data quality", quality),
        panel("Gateway", gateway),
      ),
    ),
  );
  return { title: name, element, load: () => get("device", { name, days: span.value }), update };
}
