// Controls that several views share: exports, and the state of a finding.

import { html } from "../views/common/dom.js";
import { named } from "../views/common/format.js";
import { select } from "../views/common/parts.js";
import { apiUrl, patch, postForFile } from "./api.js";

const FORMATS = { csv: "CSV", xlsx: "xlsx", geojson: "GeoJSON" };
export const STATES = named(["open", "planned", "done", "dismissed"]);

export const exportLinks = (path, parameters) =>
  ["csv", "xlsx"].map((format) =>
    html("a", { href: apiUrl(path, { ...parameters, format }), download: true }, `Export ${FORMATS[format]}`),
  );

/** Each button posts what `selection()` gives at the moment of the click, and saves the answer under `name`. */
export const exportButtons = (name, path, selection, formats = ["csv", "xlsx"]) =>
  formats.map((format) => {
    async function save() {
      const href = URL.createObjectURL(await postForFile(path, { format }, selection()));
      html("a", { href, download: `${name}.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60_000);
    }
    const onclick = () => save().catch((error) => alert(`Nothing was exported. ${error.message}`));
    return html("button", { onclick }, `Export ${FORMATS[format]}`);
  });

export const resultExports = (selection) =>
  exportButtons("phases", "estimates/export", selection, Object.keys(FORMATS));

/** `shown()` gives the rows of a table of devices. */
export const deviceExports = (shown) => resultExports(() => ({ devices: shown().map((row) => row.device) }));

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
