// Joins the parts: whatever changes the view asks for its frames, coarse first.

import { ask, Latest, post } from "./api.js";
import { Controls } from "./controls.js";
import { complain, find, insets, make, part } from "./dom.js";
import { listenToKeys, listenToPointer } from "./gestures.js";
import { Plot } from "./plot.js";
import { forgetPoints, showCell, showPoint } from "./point.js";

/** @import { Frame, Grid, Result, View } from "./types" */

/** In milliseconds: how long a gesture must pause before frames are asked for, and how often tiles are counted. */
const PAUSE = 120;
const POLLING = 1000;

const sleep = (/** @type {number} */ time) => new Promise((resolve) => setTimeout(resolve, time));

class Viewer {
  #frames = new Latest();
  /** The frame on the screen, and the view that it answers. @type {{ view: View, frame: Frame } | null} */
  #shown = null;
  #isBusy = false;

  /**
   * @param {Result} result
   * @param {Grid} grid
   */
  constructor(result, grid) {
    this.result = result;
    this.plot = new Plot(grid);
    this.controls = new Controls(grid, (what) => {
      if (what === "column" && !grid.limits[1]) this.plot.showWhole([1]);
      if (what === "values") {
        this.plot.chosen = null;
        forgetPoints();
      }
      this.plot.fade();
      this.renew();
    });
    this.#listen();
  }

  /** @returns {View} */
  get view() {
    return { ...this.controls.choice, ...this.plot.framing, level: 0 };
  }

  #listen() {
    /** @type {import("./gestures.js").Actions} */
    const actions = {
      move: (factors, about, shift) => {
        const before = JSON.stringify(this.plot.framing);
        this.plot.move(factors, about, shift);
        if (JSON.stringify(this.plot.framing) !== before) this.renew();
      },
      showWhole: () => {
        this.plot.showWhole([0, 1]);
        this.renew();
      },
      point: (place) => this.#shown && showCell(this.#shown.view, this.plot.values(place)),
      choose: (place) => {
        if (!this.#shown) return;
        this.plot.chosen = this.plot.values(place);
        this.plot.place();
        showCell(this.#shown.view, this.plot.chosen);
        showPoint(this.#shown.view, this.plot.chosen);
      },
    };
    listenToPointer(this.plot.element, actions);
    listenToKeys(this.plot.element, actions);
    part("zoom-in").onclick = () => actions.move([2, 2], [0.5, 0.5], [0, 0]);
    part("zoom-out").onclick = () => actions.move([0.5, 0.5], [0.5, 0.5], [0, 0]);
    part("home").onclick = actions.showWhole;
    part("save").onclick = () => this.#save().catch(complain);
    part("copy").onclick = () => this.#copy().catch(complain);
    new ResizeObserver(() => this.renew()).observe(this.plot.element);
  }

  async renew() {
    const signal = this.#frames.begin();
    this.#report(true);
    part("study").hidden = true;
    try {
      await sleep(this.#shown ? PAUSE : 0);
      const first = this.view;
      for (let level = 0, isFinest = false; !isFinest; level++) {
        const view = { ...first, level };
        const frame = await ask("frame", view, signal);
        await this.plot.show(frame, signal);
        this.#shown = { view, frame };
        this.controls.reflect(frame);
        part("subtitle").textContent = [this.result.command, frame.subtitle, frame.heading].filter(Boolean).join(" · ");
        part("error").textContent = "";
        isFinest = frame.isFinest;
        this.#report(!isFinest);
      }
    } catch (error) {
      complain(error);
      if (!signal.aborted) this.#report(false);
    }
  }

  /** @param {boolean} isBusy */
  #report(isBusy) {
    this.#isBusy = isBusy;
    this.plot.element.ariaBusy = `${isBusy}`;
    const [present, all] = this.result.tiles;
    const progress = this.result.isComplete ? "" : `the result has ${present} of ${all} tiles`;
    const parts = [this.#shown?.frame.source, progress, isBusy && "working…"];
    part("status").textContent = parts.filter(Boolean).join("; ");
  }

  /** Follows a result that is still being computed. A frame that is under way is not cut short for newer tiles. */
  async watch() {
    let isBehind = false;
    while (!this.result.isComplete || isBehind) {
      await sleep(POLLING);
      const result = await ask("result", null).catch(complain);
      if (!result) continue;
      if (result.job !== this.result.job) return location.reload();
      isBehind ||= result.tiles[0] !== this.result.tiles[0] || result.isComplete !== this.result.isComplete;
      this.result = result;
      this.#report(this.#isBusy);
      if (isBehind && !this.#isBusy) {
        isBehind = false;
        if (this.#shown?.frame.isStored) this.renew();
      }
    }
  }

  async #save() {
    if (!this.#shown) return;
    const [{ view }, format] = [this.#shown, find("format", HTMLSelectElement).value];
    const href = URL.createObjectURL(await (await post("figure", { view, format })).blob());
    make("a", { href, download: `${view.column}.${format}` }).click();
    await sleep(60_000);
    URL.revokeObjectURL(href);
  }

  async #copy() {
    const study = await ask("study", this.view);
    Object.assign(part("study"), { textContent: study, hidden: false });
    // Where the browser forbids this, the text can be copied from the page.
    await navigator.clipboard.writeText(study).catch(() => {});
  }
}

async function start() {
  const result = await ask("result", null);
  document.title = part("title").textContent = result.title;
  if (result.grid) {
    part("viewer").hidden = false;
    return new Viewer(result, result.grid).watch();
  }
  const figures = await insets(await ask("figures", null));
  part("figures").append(...(figures.length > 0 ? figures : ["A result with no sweep has no figure."]));
}

start().catch(complain);
