// What the estimator decided a device's phase by, and what it takes to confirm one.

import { html } from "../../views/common/dom.js";
import { count, percent } from "../../views/common/format.js";
import { banner, link, meter, note } from "../../views/common/parts.js";
import { phaseLabel } from "../../views/common/symbols.js";
import { deviceHref } from "../api.js";

const MOST_CERTAIN = 0.9999; // the estimator claims no more

const KINDS = {
  model: ["The model of the area", "It predicts each phase's voltage at this place from all other meters."],
  neighbour: ["The most alike neighbour", "It follows the meter whose voltage steps are most like this one's"],
  records: ["The records of similar homes", "It takes the recorded phases of the homes whose voltage is most alike."],
};
const NAMED_BY = {
  anchor: "the anchor box",
  records: "the records, the checks on site and earlier results",
  home: "the wiring of the three-phase home",
};

const device = (name) => link(name, deviceHref(name));
const chance = (probability) => percent(Math.min(probability, MOST_CERTAIN), 2);

function weakest({ probability, meters, device: at }, own) {
  const place = !at ? `a group of ${count(meters, "meter")}` : at === own ? "this meter" : device(at);
  const others = at && meters > 1 && `, on which ${count(meters - 1, "other meter depends", "other meters depend")}`;
  return [
    " A chain of such comparisons ties it to A, B and C. The weakest link is at ",
    place,
    others,
    `. By the voltages alone, without any check on site, that link holds with ${chance(probability)}.`,
  ];
}

function opinion({ kind, probabilities, weakest_link: weakestLink }, evidence, view) {
  const [title, method] = KINDS[kind];
  const likeliest = Object.entries(probabilities)
    .sort(([, a], [, b]) => b - a)
    .slice(0, 3);
  const [favoured, most] = likeliest[0];
  const stance =
    most < 0.6
      ? "cannot tell"
      : favoured !== evidence.phase
        ? html("b", { class: "bad" }, `objects, and favours ${favoured}`)
        : `favours ${favoured}`;
  const answer = ([phase, probability]) =>
    html("span", { class: "phase" }, phaseLabel(phase), meter(probability), chance(probability));
  return html(
    "div",
    { class: "opinion" },
    html("b", {}, title),
    " ",
    stance,
    html("div", { class: "controls" }, likeliest.sort().map(answer)),
    note(
      method,
      kind === "neighbour" && [evidence.neighbour && [", which is ", device(evidence.neighbour)], "."],
      weakestLink && weakest(weakestLink, view.device),
    ),
  );
}

export function evidenceParts(evidence, view) {
  if (!evidence)
    return note(
      view.status === "foreign"
        ? "Its voltage does not follow this area's, so nothing here speaks for a phase."
        : "The window holds too few of its readings to weigh any evidence.",
    );
  if (evidence.named_by === "nothing")
    return note(
      `Its voltage puts it in group ${view.group}. No phase has a probability until something names the groups.`,
    );
  if (evidence.reference === view.device && evidence.phase === "ABC")
    return note("It needs no evidence: its L1, L2 and L3 are what A, B and C mean in this area.");
  const differs = view.phase !== evidence.phase && view.phase;
  return [
    differs &&
      banner(
        "calm",
        `The readings in the window now favour ${evidence.phase}. The result above comes from earlier ones.`,
      ),
    evidence.opinions.map((one) => opinion(one, evidence, view)),
    evidence.contested &&
      banner("calm", "A second search ended with this meter on another phase, and the readings do not rule that out."),
    html(
      "p",
      {},
      html("b", {}, "Confirmed"),
      ` needs a probability of ${percent(evidence.needed, 1)}, with no kind of evidence objecting. Where they agree, the surer one decides. Each includes the checks of other meters on site, and this one's own check counts on top. A sign of a reconnection lowers the result. The names A, B and C come from ${NAMED_BY[evidence.named_by]}`,
      evidence.reference && [" ", device(evidence.reference)],
      ".",
    ),
  ];
}
