// The question's form. It has only the controls that the stream's layout allows.

import { find, html } from "./dom.js";
import { durationText } from "./time.js";

const OTHERS = "*";
const FIRST_K = 10;
const NUMBERS = ["k", "budget"];
const form = find("#question");
/** Each group's inputs. A Map, as a group may be named like a property of every object. */
const rows = new Map();
/** What the stream's default has and the form does not: fixed centers and a time limit. */
let inherited = {};
let defaultEffort;
/** The length of the stream's window, if it has one. */
let wholeWindow = null;

export const hasLimits = ({ k, quotas, budget }) => (k ?? quotas ?? budget) !== undefined;

function addRow(group) {
  const name = group === OTHERS ? "Any other" : group;
  const input = (what) => html("input", { type: "number", min: 0, "aria-label": `${name} ${what}` });
  const row = { at_least: input("at least"), quotas: input("at most") };
  row.at_least.hidden = group === OTHERS;
  const cells = Object.values(row).map((each) => html("td", {}, each));
  const line = html("tr", {}, html("th", { scope: "row" }, name), ...cells);
  find("#quotas tbody").insertBefore(line, rows.get(OTHERS)?.quotas.closest("tr") ?? null);
  rows.set(group, row);
}

/** Add a row for each group that has none, and leave what was typed. */
export function addGroupRows(groups) {
  for (const group of [...groups].sort()) if (!rows.has(group)) addRow(group);
}

export function clearGroups() {
  rows.clear();
  find("#quotas tbody").replaceChildren();
}

export function fillDefaults({ layout, question, window }) {
  const { k, outliers, budget, effort, quotas = {}, at_least = {}, ...rest } = question;
  inherited = rest;
  defaultEffort = effort ?? "normal";
  form.reset();
  form.elements.k.value = hasLimits(question) ? (k ?? "") : FIRST_K;
  form.elements.outliers.value = outliers ?? "";
  form.elements.effort.value = defaultEffort;
  form.elements.budget.value = budget ?? "";
  wholeWindow = window && durationText(window.seconds);
  form.elements.last.value = window?.last_seconds ? durationText(window.last_seconds) : "";
  form.elements.last.placeholder = `the whole window, ${wholeWindow}`;
  find("#last").hidden = !window;
  find("#budget").hidden = !layout.cost;
  find("#quotas").hidden = !layout.group.length && !layout.tags;
  addGroupRows([OTHERS, ...Object.keys(quotas), ...Object.keys(at_least)]);
  for (const [name, counts] of Object.entries({ quotas, at_least })) {
    for (const [group, count] of Object.entries(counts)) rows.get(group)[name].value = count;
  }
}

export function readQuestion() {
  const outliers = form.elements.outliers.value.replace(/\s/g, "");
  // Outliers that are left out would be inherited from the stream, but an empty box means none.
  const question = { ...inherited, outliers: Number.parseFloat(outliers) ? outliers : 0 };
  if (!outliers.endsWith("%")) question.outliers = Number(outliers);
  // So would `last`, where an empty box means the whole window.
  if (wholeWindow) question.last = form.elements.last.value.trim() || wholeWindow;
  // Left out, it is the default question's, whose answer the solver may have already.
  if (form.elements.effort.value !== defaultEffort) question.effort = form.elements.effort.value;
  for (const name of NUMBERS) {
    if (form.elements[name].value) question[name] = form.elements[name].valueAsNumber;
  }
  for (const name of ["quotas", "at_least"]) {
    const given = [...rows].filter(([, row]) => row[name].value);
    const counts = given.map(([group, row]) => [group, row[name].valueAsNumber]);
    if (counts.length) question[name] = Object.fromEntries(counts);
  }
  return question;
}
