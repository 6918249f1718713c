// The centers as a table, which is also the map's content for those who cannot see it.

import { layoutOf } from "./api.js";
import { find, html } from "./dom.js";
import { swatch } from "./legend.js";
import { goToCenter } from "./map.js";
import { amount, figure } from "./numbers.js";

const MOST_ROWS = 500;
const MOST_COORDS = 3;

const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

function coordsText(coords) {
  const shown = coords.slice(0, MOST_COORDS).map((value) => Number(value.toPrecision(6)));
  return shown.join(", ") + (coords.length > MOST_COORDS ? ", …" : "");
}

function columnsOf(layout) {
  const kept = layout.keep.map((name) => ({
    name,
    read: ({ fields }) => asText((Object.hasOwn(fields, name) ? fields[name] : null) ?? ""),
  }));
  const counted = layout.attributes.filter((name) => !layout.keep.includes(name));
  const hasBoth = layout.group.length && layout.tags;
  return [
    ...kept,
    (layout.group.length || layout.tags) && { name: "group", read: ({ group }) => group ?? "" },
    hasBoth && { name: "tags", read: ({ tags }) => tags?.join(", ") ?? "" },
    ...counted.map((name) => ({ name, read: ({ attributes }) => attributes?.[name] ?? "" })),
    { name: "coordinates", read: ({ coords }) => coordsText(coords) },
    layout.cost && { name: "cost", kind: "number", read: ({ cost }) => figure(cost ?? 0) },
    { name: "serves", kind: "number", read: ({ size }) => amount(size) },
  ].filter(Boolean);
}

export function showTable({ stream, answer }, scene) {
  const columns = columnsOf(layoutOf(stream));
  const focused = document.activeElement.closest("#centers button")?.textContent;
  const bySize = answer.centers
    .map((center, at) => [center, scene.centers[at]])
    .sort(([a], [b]) => b.size - a.size);
  const rows = bySize.slice(0, MOST_ROWS).map(([center, mark]) => {
    const link = { type: "button", class: "link", title: "Show on the map" };
    const button = html("button", { ...link, click: () => goToCenter(mark) }, center.id);
    const cells = columns.map(({ kind = "", read }) => html("td", { class: kind }, read(center)));
    const isNew = answer.version > 1 && answer.added.includes(center.id);
    const badge = isNew ? [" ", html("mark", {}, "new")] : [];
    return html("tr", {}, html("td", {}, swatch(mark.colour), button, ...badge), ...cells);
  });
  const heads = columns.map(({ kind = "", name }) => html("th", { class: kind }, name));
  find("#centers table").replaceChildren(
    html("thead", {}, html("tr", {}, html("th", {}, "id"), ...heads)),
    html("tbody", {}, ...rows),
  );
  find("#centers p").textContent =
    bySize.length > MOST_ROWS ? `The largest ${MOST_ROWS}; a download has them all.` : "";
  // A live update must not take the keyboard's place away.
  const buttons = [...find("#centers").querySelectorAll("button")];
  buttons.find((button) => button.textContent === focused)?.focus({ preventScroll: true });
}
