// The question's form. It has only the controls that the stream's layout allows.

import { layoutOf } from "./api.js";
import { find, html, setText } from "./dom.js";
import { unitOf } from "./numbers.js";
import { durationText } from "./time.js";

const OTHERS = "*";
const FIRST_K = 10;
const NUMBERS = ["k", "budget", "radius"];
const form = find("#question");
/** Each group's inputs. A Map, as a group may be named like a property of every object. */
const rows = new Map();
/** What the stream's default has and the form does not: fixed centers and a time limit. */
let inherited = {};
let defaultEffort;
/** The names of the rows that stand for each value that is not listed, by their keys. */
let otherRows = new Map();
/** The length of the stream's window, if it has one. */
let wholeWindow = null;

export const hasLimits = ({ k, quotas, budget }) => (k ?? quotas ?? budget) !== undefined;

function addRow(group) {
  const name = otherRows.get(group) ?? group;
  const input = (what) => html("input", { type: "number", min: 0, "aria-label": `${name} ${what}` });
  const row = { at_least: input("at least"), quotas: input("at most") };
  row.at_least.hidden = otherRows.has(group);
  const cells = Object.values(row).map((each) => html("td", {}, each));
  const line = html("tr", {}, html("th", { scope: "row" }, name), ...cells);
  // A value stands before the row for the others of its field.
  const others = [...otherRows.keys()].findLast((key) => group.startsWith(key.slice(0, -1)));
  const next = otherRows.has(group) ? null : rows.get(others);
  find("#quotas tbody").insertBefore(line, next?.quotas.closest("tr") ?? null);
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

function otherRowsOf({ group, tags, attributes }) {
  const fields = attributes.map((field) => [`${field}:${OTHERS}`, `Any other ${field}`]);
  return new Map(group.length || tags ? [[OTHERS, "Any other"], ...fields] : fields);
}

/** Say what a radius asks for. Covering the most leaves out what it must, so it has no outliers. */
function showObjective() {
  const { radius, k, budget, outliers } = form.elements;
  const isMost = Boolean(radius.value && (k.value || budget.value));
  const text = isMost
    ? "Covers the most within this radius. For the fewest centers, give no k or budget."
    : "Finds the fewest centers for this radius. To cover the most, give k.";
  outliers.disabled = isMost;
  setText(find("#objective"), radius.value && text);
}

form.addEventListener("input", showObjective);

export function fillDefaults(stream) {
  const [{ question, window }, layout] = [stream, layoutOf(stream)];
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
  find("#radius-unit").textContent = unitOf(layout) && `, in${unitOf(layout)}`;
  showObjective();
  otherRows = otherRowsOf(layout);
  find("#quotas").hidden = !otherRows.size;
  for (const key of otherRows.keys()) if (!rows.has(key)) addRow(key);
  addGroupRows([...Object.keys(quotas), ...Object.keys(at_least)]);
  for (const [name, counts] of Object.entries({ quotas, at_least })) {
    for (const [group, count] of Object.entries(counts)) rows.get(group)[name].value = count;
  }
}

export function readQuestion() {
  const box = form.elements.outliers;
  const outliers = box.disabled ? "" : box.value.replace(/\s/g, "");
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
