// Advice for a new connection at a bus.

import { fill, html } from "../../views/common/dom.js";
import { note, panel } from "../../views/common/parts.js";
import { phaseLabel } from "../../views/common/symbols.js";
import { get } from "../api.js";

function describe({ charger, pv, phases, basis }) {
  if (!phases.length) return note(basis);
  const choice = (what, { phase, clear, reason }) =>
    html(
      "div",
      { class: "choice" },
      html("b", {}, `${what}: `, phaseLabel(phase, !clear)),
      !clear && html("small", {}, " no clear choice"),
      html("div", {}, reason.replaceAll(/ (?=V\b|%)/g, "\u00a0")),
    );
  const meters = [...new Set(phases.flatMap((phase) => phase.meters))];
  return [
    choice("Charger", charger),
    choice("PV inverter", pv),
    note(basis, meters.length < 10 && ` Meters: ${meters.join(", ")}.`),
  ];
}

/** `onBus` hears of each bus that is asked about. */
export function advicePanel(area, firstBus, onBus) {
  const input = html("input", { list: "buses", required: true, autocomplete: "off", value: firstBus });
  const [buses, answer] = [html("datalist", { id: "buses" }), html("div", { role: "status" })];
  const form = html(
    "form",
    { class: "controls", onsubmit },
    html("label", { class: "wide" }, "Bus", input),
    buses,
    html("button", {}, "Advise"),
  );
  let [asked, turn] = [firstBus, 0];

  function onsubmit(event) {
    event.preventDefault();
    ask(input.value);
  }

  function ask(bus) {
    input.value = asked = bus;
    answer.scrollIntoView({ block: "nearest", behavior: "smooth" });
    return load();
  }

  async function load() {
    const own = ++turn;
    onBus(asked);
    const content = await get("advice", { area, bus: asked }).then(describe, (error) =>
      html("p", { class: "bad" }, error.message),
    );
    if (own === turn) fill(answer, content);
  }

  function update({ sketch }) {
    form.hidden = !sketch;
    fill(
      buses,
      sketch?.buses.map((bus) => html("option", { value: bus.name })),
    );
    if (!sketch) asked = null;
    if (asked || !sketch) load();
    else
      fill(
        answer,
        note(
          "Name a bus, or click a line in the drawing, to see on which phase a single-phase charger or PV inverter does least harm.",
        ),
      );
  }
  return { element: panel("Advice for a new connection", form, answer), ask, update };
}
