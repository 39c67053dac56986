// A finished analysis: the finding, the viewer, and each method's clusters.

import { json, submit } from "../api.js";
import { el, fill, problemText, select } from "../dom.js";
import { counted, fixed, number } from "../format.js";
import { ClusterTable } from "./clusters.js";
import { download } from "./downloads.js";
import { Scene } from "./scene.js";
import { truthScores, warningList } from "./scores.js";

/** The method last chosen, which stays chosen in a rerun that has it too. */
let favourite = null;

export async function showResult(body, job, summary, complain, signal) {
  const view = await json(`/internal/jobs/${job.id}/view`, { signal });
  const scene = new Scene(job, summary, view, signal);
  const labels = Object.keys(summary.methods);
  const [table, comparing] = [el("div"), el("div.field.inline")];
  let label = labels.includes(favourite)
    ? favourite
    : (labels.find((each) => summary.methods[each].detected_voxels) ?? labels[0]);
  let other = "";
  let opened;

  const draw = () =>
    opened
      .then(() => scene.show(label, other))
      .catch((error) => signal.aborted || scene.fail(error));

  function goTo(voxel, byPointer) {
    scene.goTo(voxel);
    if (byPointer) scene.reveal();
  }

  function choose(chosen) {
    label = chosen;
    if (other === label) other = "";
    const clusters = new ClusterTable(
      summary.methods[label],
      { oriented: scene.oriented, statistic: view.statistic },
      goTo,
    );
    scene.onCluster = (id) => clusters.mark(id);
    fill(table, clusters.node, filesOf(job, label, summary.methods[label], complain));
    const options = [
      ["", "Nothing"],
      ...labels.filter((each) => each !== label).map((each) => [each, view.methods[each].name]),
    ];
    const onchange = ({ target }) => {
      other = target.value;
      draw();
    };
    if (labels.length > 1)
      fill(
        comparing,
        el("label", { for: "other" }, "Compare with"),
        select(options, other, { id: "other", onchange }),
      );
    draw();
  }

  const panel = el(
    "section.panel",
    methodChooser(summary, view, label, (chosen) => choose((favourite = chosen))),
    el("div.adjust", comparing, alphaForm(job, summary)),
    table,
  );
  fill(
    body,
    el("section.finding", el("h2", view.headline[0]), el("p", view.headline[1])),
    notes(summary),
    el("div.result", scene.node, panel),
    truthScores(summary),
  );
  opened = scene.open();
  choose(label);
}

function notes({ warnings, quality, laterality }) {
  const checks = (quality?.checks ?? []).map((check) =>
    el("li", el(`span.status.${check.status}`, check.status), ` ${check.title}. ${check.message}`),
  );
  if (laterality?.index != null) {
    const assumed = laterality.mni_assumed ? ", taking the image to be in MNI space" : "";
    checks.push(
      el(
        "li",
        `Laterality of the positive signal: ${laterality.side} (index ${fixed(laterality.index)}${assumed}).`,
      ),
    );
  }
  return [
    warningList(warnings),
    checks.length > 0 && el("ul.checks", { "aria-label": "Checks" }, checks),
  ];
}

function methodChooser(summary, view, chosen, onChoose) {
  const option = ([label, method]) =>
    el(
      "label",
      el("input", {
        type: "radio",
        name: "method",
        checked: label === chosen,
        onchange: () => onChoose(label),
      }),
      el("span", el("b", view.methods[label].name), el("small", view.methods[label].guarantee)),
      el(
        "span.extent",
        method.detected_voxels
          ? [
              `${number(method.detected_voxels)} voxels`,
              el("small", counted(method.clusters.length, "cluster")),
            ]
          : "nothing",
      ),
    );
  return el(
    "div.chooser",
    { role: "radiogroup", "aria-label": "Method" },
    Object.entries(summary.methods).map(option),
  );
}

/** Another alpha is another job, so that its tables and report match. Its null fields are cached. */
function alphaForm(job, summary) {
  const input = el("input", {
    id: "alpha",
    type: "text",
    inputmode: "decimal",
    size: 6,
    value: summary.provenance.spec.alpha,
    autocomplete: "off",
  });
  const [apply, message] = [
    el("button", { title: "Makes a new job from the same files and null fields" }, "Apply"),
    el("div"),
  ];
  async function onsubmit(event) {
    event.preventDefault();
    const alpha = Number(input.value.replace(",", ".")) || input.value;
    apply.disabled = true;
    try {
      const made = await submit({
        ...job.spec,
        alpha,
        name: job.name ?? undefined,
        from_job: job.id,
      });
      location.hash = `#/jobs/${made.id}`;
    } catch (error) {
      fill(
        message,
        problemText(
          error.field === "alpha" ? "Alpha must be a number between 0 and 1." : error.message,
        ),
      );
      apply.disabled = false;
      input.focus();
    }
  }
  return el(
    "form",
    { onsubmit },
    el("div.field.inline", el("label", { for: "alpha" }, "Alpha"), input, apply),
    message,
  );
}

function filesOf(job, label, method, complain) {
  if (!method.detected_voxels) return null;
  const file = (text, name) =>
    download("a", text, `${job.links.files}/${label}/${name}`, `${label}_${name}`, complain);
  return el(
    "p.hint",
    "Download ",
    file("the thresholded map", "thresholded.nii.gz"),
    " or ",
    file("this table", "clusters.tsv"),
    ".",
  );
}
