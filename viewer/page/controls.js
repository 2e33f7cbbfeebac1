// The column, its colours, the slice and the fixed parameters.

import { find, make, part } from "./dom.js";

/** @import { Choice, Frame, Grid } from "./types" */

const USUAL_PALETTE = "usual";

export class Controls {
  #column = find("column", HTMLSelectElement);
  #palette = find("palette", HTMLSelectElement);
  #low = find("low", HTMLInputElement);
  #high = find("high", HTMLInputElement);

  /**
   * @param {Grid} grid
   * @param {(what: "column" | "colours" | "values") => void} onChange
   */
  constructor(grid, onChange) {
    this.#column.append(...grid.columns.map((name) => new Option(name, name)));
    this.#column.value = grid.usualColumn;
    this.#palette.append(...[USUAL_PALETTE, ...grid.palettes].map((name) => new Option(name)));
    this.#column.onchange = () => {
      [this.#low.value, this.#high.value, this.#palette.value] = ["", "", USUAL_PALETTE];
      onChange("column");
    };
    part("colouring").onchange = () => onChange("colours");

    this.sliders = grid.further.map(({ label, count }) => {
      const [input, output] = [make("input", { type: "range", max: `${count - 1}`, value: "0" }), make("output")];
      part("sliders").append(make("label", {}, label, " ", input, " ", output));
      return { input, output };
    });
    part("sliders").oninput = () => onChange("values");

    this.parameters = grid.parameters.map(({ name, label, value }) => {
      const input = make("input", { type: "number", step: "any", name, placeholder: "formula" });
      input.defaultValue = `${value ?? ""}`;
      part("parameters").append(make("label", {}, label, " ", input));
      return input;
    });
    part("parameters").onchange = () => onChange("values");
    part("restore").onclick = () => {
      for (const input of this.parameters) input.value = input.defaultValue;
      onChange("values");
    };
  }

  /** @returns {Choice} */
  get choice() {
    const [low, high] = [this.#low.valueAsNumber, this.#high.valueAsNumber];
    const isChanged = (/** @type {HTMLInputElement} */ input) =>
      Number.isFinite(input.valueAsNumber) && input.valueAsNumber !== Number.parseFloat(input.defaultValue);
    for (const input of this.parameters) input.classList.toggle("changed", isChanged(input));
    return {
      column: this.#column.value,
      palette: this.#palette.value === USUAL_PALETTE ? null : this.#palette.value,
      range: Number.isFinite(low + high) ? [low, high] : null,
      slice: this.sliders.map(({ input }) => input.valueAsNumber),
      set: Object.fromEntries(this.parameters.filter(isChanged).map((input) => [input.name, input.valueAsNumber])),
    };
  }

  /** @param {Frame} frame */
  reflect(frame) {
    for (const input of [this.#palette, this.#low, this.#high]) input.disabled = !frame.bar;
    for (const [k, { input, output }] of this.sliders.entries()) {
      input.ariaValueText = output.value = frame.slice[k] ?? "";
    }
  }
}
