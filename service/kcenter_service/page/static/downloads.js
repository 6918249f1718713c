// The answer as a file. A plain link could not carry the token, so the file is fetched first.

import { kindOf, request, routeOf } from "./api.js";
import { find, html, setText } from "./dom.js";

/** No event tells when a download has begun, so its address stays valid this long. */
const KEPT_MILLISECONDS = 60_000;
const buttons = [...find("#downloads").children];
let shown = null;

async function contents({ stream, question, answer, replay }, format) {
  if (format === "json") return new Blob([JSON.stringify(answer)], { type: "application/json" });
  if (replay) return request(`v1/replays/${replay}?format=${format}`, { read: "blob" });
  if ("version" in answer) return request(routeOf(stream, `centers?format=${format}`), { read: "blob" });
  const route = routeOf(stream, `${kindOf(question)}?format=${format}`);
  return request(route, { body: question, read: "blob" });
}

async function download(format) {
  const name = `${shown.stream.name}-centers.${format}`;
  setText(find("#download-state"), "");
  try {
    const href = URL.createObjectURL(await contents(shown, format));
    html("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), KEPT_MILLISECONDS);
  } catch (error) {
    setText(find("#download-state"), error.message);
  }
}

export function updateDownloads(next) {
  shown = next;
  for (const button of buttons) {
    const { format } = button.dataset;
    button.disabled = !shown?.answer.points;
    button.hidden = format === "geojson" && shown?.stream.layout.metric !== "haversine";
  }
}

for (const button of buttons) button.addEventListener("click", () => download(button.dataset.format));
