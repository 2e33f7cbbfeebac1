// The values of the cell that is pointed at, and the trajectory of the one that is clicked.

import { ask, Latest } from "./api.js";
import { insets, make, part } from "./dom.js";

/** @import { Cell, Pair, View } from "./types" */

/** @type {{ view: View, at: Pair } | null} */
let waiting = null;
let isAsking = false;
const clicks = new Latest();

/**
 * One question is under way at a time, and the last place is always asked for.
 * @param {View} view
 * @param {Pair} at
 */
export async function showCell(view, at) {
  waiting = { view, at };
  if (isAsking) return;
  isAsking = true;
  while (waiting) {
    const pointing = waiting;
    waiting = null;
    const children = await ask("cell", pointing).then(describe, (error) => [error.message]);
    part("values").replaceChildren(...children);
  }
  isAsking = false;
}

/** They were of other parameters. */
export function forgetPoints() {
  clicks.begin();
  for (const id of ["values", "point"]) part(id).replaceChildren();
}

/** @param {Cell} cell */
function heading(cell) {
  return make("h2", {}, cell.swept.map(([name, value]) => `${name} = ${value}`).join(", "));
}

/** @param {Cell} cell */
function describe(cell) {
  if (!cell.isComputed) return [heading(cell), make("p", {}, "This cell has not been computed.")];
  const values = cell.values.filter(([name]) => name !== "doubt");
  const pairs = values.map(([name, text]) => make("div", {}, make("dt", {}, name), make("dd", {}, text)));
  const doubt = cell.doubt ? make("p", { className: "doubt" }, `In doubt, ${cell.doubt}`) : make("p", {}, "No doubt.");
  return [heading(cell), make("dl", {}, ...pairs), doubt];
}

/**
 * @param {View} view
 * @param {Pair} at
 */
export async function showPoint(view, at) {
  const signal = clicks.begin();
  part("point").replaceChildren(make("p", {}, "Following the trajectory…"));
  try {
    const point = await ask("point", { view, at }, signal);
    const figures = await insets(point.figures);
    signal.throwIfAborted();
    const multipliers = point.multipliers.length > 0 ? [`Multipliers: ${point.multipliers.join("; ")}`] : [];
    part("point").replaceChildren(
      heading(point.cell),
      ...multipliers.map((text) => make("p", { id: "multipliers" }, text)),
      ...point.notes.map((text) => make("p", { className: "doubt" }, text)),
      ...figures,
      ...point.commands.map((command) => make("pre", {}, command)),
    );
  } catch (error) {
    if (!signal.aborted && error instanceof Error) {
      part("point").replaceChildren(make("p", { className: "doubt" }, error.message));
    }
  }
}
