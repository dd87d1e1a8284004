// Controls that several views share: exports, and the state of a finding.

import { html } from "../views/common/dom.js";
import { select } from "../views/common/parts.js";
import { apiUrl, patch, postForFile } from "./api.js";

const FORMATS = { csv: "CSV", xlsx: "xlsx", geojson: "GeoJSON" };
export const STATES = { open: "open", planned: "planned", done: "done", dismissed: "dismissed" };

export const exportLinks = (path, parameters, formats = ["csv", "xlsx"]) =>
  formats.map((format) =>
    html("a", { href: apiUrl(path, { ...parameters, format }), download: true }, `Export ${FORMATS[format]}`),
  );

/** Exports the result rows that `shown()` gives at the moment of the click. */
export const exportButtons = (shown) =>
  Object.entries(FORMATS).map(([format, name]) => {
    async function save() {
      const file = await postForFile("estimates/export", { format }, { devices: shown().map((row) => row.device) });
      const href = URL.createObjectURL(file);
      html("a", { href, download: `phases.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
    const onclick = () => save().catch((error) => alert(`Nothing was exported. ${error.message}`));
    return html("button", { onclick }, `Export ${name}`);
  });

/** `reload` is called after a change. */
export function stateMenu(finding, reload) {
  if (finding.id === null) return html("small", {}, "clears by itself");
  const menu = select(`State of ${finding.device}, ${finding.kind}`, STATES, finding.state, (state) =>
    patch(`findings/${finding.id}`, { state }).then(reload, (error) => {
      menu.value = finding.state;
      alert(`The state was not changed. ${error.message}`);
    }),
  );
  menu.dataset.key = finding.id;
  return [menu, html("span", { class: "on-paper" }, finding.state)];
}
