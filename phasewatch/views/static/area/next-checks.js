// What a check on site would gain, and the groups of an area whose phases have no names yet.

import { count, number } from "../common/format.js";
import { banner, labelled, note, plainTable } from "../common/parts.js";
import { estimateLabel } from "../common/symbols.js";

/** Nothing if no check is proposed. */
export function nextChecks({ devices }, { deviceHref }) {
  const rows = devices.filter((row) => row.next_check).sort((a, b) => a.next_check - b.next_check);
  const columns = [
    { title: "No.", cell: (row) => row.next_check },
    { title: "Device", cell: (row) => labelled(row, deviceHref?.(row.device)) },
    { title: "Best guess", cell: estimateLabel },
    { title: "Settles", class: "number", cell: (row) => number(row.check_settles) },
  ];
  const meaning = "Settles: how many other devices that check is expected to confirm, after the checks above it.";
  return rows.length > 0 && [plainTable(columns, rows), note(meaning)];
}

export function groupsBanner({ devices }) {
  const groups = [
    ...Map.groupBy(
      devices.filter((row) => row.group && !row.phase),
      (row) => row.group,
    ),
  ].sort();
  const sizes = groups.map(([group, rows]) => `group ${group} has ${count(rows.length, "device")}`).join(", ");
  return (
    groups.length > 0 &&
    banner(
      "calm",
      `The voltages show which devices share a phase: ${sizes}. Nothing says yet which group is A, B or C. `,
      "Checks on site, recorded phases in the devices file, or a box would name them.",
    )
  );
}
