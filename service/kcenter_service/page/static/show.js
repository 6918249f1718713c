// Puts one answer on every part of the page at once, so that no two parts disagree.

import { showCertificate, showNotice } from "./certificate.js";
import { updateCurve } from "./curve.js";
import { find } from "./dom.js";
import { updateDownloads } from "./downloads.js";
import { showLegend } from "./legend.js";
import { showMap } from "./map.js";
import { addGroupRows } from "./question.js";
import { sceneOf } from "./scene.js";
import { showTable } from "./table.js";

function showParts(shown, scene) {
  find("#curve").hidden = find("#centers").hidden = !shown?.answer.points;
  find("#replayed").hidden = !shown?.replay;
  showMap(scene);
  showLegend(scene);
  updateCurve(shown);
  updateDownloads(shown);
}

/**
 * `shown` has the stream, the question, its answer, the cells, a replay's id if it is one, and the
 * centers that a window has moved on from.
 */
export function showAnswer(shown, land) {
  const scene = sceneOf(shown, land);
  showCertificate(shown);
  addGroupRows(shown.cells.groups);
  showParts(shown, scene);
  showTable(shown, scene);
}

export function showNoAnswer(notice) {
  showNotice(notice);
  showParts(null, null);
}
