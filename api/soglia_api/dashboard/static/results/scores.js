// Scores against a known active region: an analysis's own, or a simulation's at each level.

import { el } from "../dom.js";
import { counted, number } from "../format.js";

const TITLES = {
  tpr: "True-positive rate",
  detection: "Probability of detection",
  tanimoto: "Tanimoto index",
  roc_area: "ROC area",
  fpr: "False-positive rate",
  fdr: "False discovery rate",
  fwer: "Family-wise error",
};

export function warningList(warnings) {
  const items = warnings.map((warning) => el("li", warning.message));
  return items.length > 0 && el("ul.warnings", { "aria-label": "Warnings" }, items);
}

export function truthScores({ truth, methods }) {
  if (!truth) return null;
  const scored = Object.entries(methods).map(([label, method]) => [label, method.scores]);
  return scoreTable("Against the known region", scored);
}

export function simulationResult({ input, methods, warnings }) {
  const entries = Object.entries(methods);
  const tables = entries[0][1].levels.map(({ level, snr_db }, index) =>
    scoreTable(
      level
        ? `Level ${number(level)}${snr_db == null ? "" : ` (${number(snr_db)} dB)`}`
        : "Noise alone",
      entries.map(([label, method]) => [label, method.levels[index]]),
    ),
  );
  const images = counted(input.repetitions, input.images === "map" ? "map" : "run");
  const hint = `Means of ${images} at each level, with 95% intervals. The report has the plots.`;
  return [el("p.hint", hint), warningList(warnings), tables];
}

function scoreTable(title, scored) {
  const names = Object.keys(TITLES).filter((name) => scored[0][1][name].value !== null);
  const head = ["Method", ...names.map((name) => TITLES[name])].map((text) =>
    el("th", { scope: "col" }, text),
  );
  const cell = ({ value, low, high }) =>
    el("td", number(value), low !== null && el("small", `${number(low)} to ${number(high)}`));
  const rows = scored.map(([label, scores]) =>
    el(
      "tr",
      el("th", { scope: "row" }, label),
      names.map((name) => cell(scores[name])),
    ),
  );
  const table = el("table.scores", el("thead", el("tr", head)), el("tbody", rows));
  return el("section.panel.scored", el("h2", title), el("div.scroll", { tabindex: 0 }, table));
}
