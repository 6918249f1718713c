// Puts one answer on every part of the page at once, so that no two parts disagree.

import { showCertificate, showNotice } from "./certificate.js";
import { updateCurve } from "./curve.js";
import { find, setText } from "./dom.js";
import { updateDownloads } from "./downloads.js";
import { showLegend } from "./legend.js";
import { showMap } from "./map.js";
import { addGroupRows } from "./question.js";
import { sceneOf } from "./scene.js";
import { showTable } from "./table.js";

/** What the standing answer's version changed. The first has nothing to differ from. */
function versionText({ version, added, removed }) {
  const changes = `: ${added.length} added and ${removed.length} removed since the one before`;
  return `The standing answer, version ${version}${version > 1 ? changes : ""}.`;
}

function showParts(shown, scene) {
  setText(find("#standing"), shown?.answer.version ? versionText(shown.answer) : "");
  find("#centers").hidden = !shown?.answer.points;
  find("#curve").hidden = !shown?.answer.points || "radius" in shown.question;
  find("#replayed").hidden = !shown?.replay;
  showMap(scene);
  showLegend(scene);
  updateCurve(shown);
  updateDownloads(shown);
}

/**
 * `shown` has the stream, the question, its answer, the cells, a replay's id if it is one, and the
 * centers that a window or a standing answer has moved on from.
 */
export function showAnswer(shown, land) {
  const scene = sceneOf(shown, land);
  showCertificate(shown);
  addGroupRows([...shown.cells.groups, ...shown.cells.attributes]);
  showParts(shown, scene);
  showTable(shown, scene);
}

export function showNoAnswer(notice) {
  showNotice(notice);
  showParts(null, null);
}
