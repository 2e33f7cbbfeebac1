// Shows a frame: the picture, its axes and its key. Until the next frame comes, the last one moves with the window.

import { imageOf, make, part } from "./dom.js";
import { Span } from "./span.js";

/** @import { Frame, Grid, Pair, Tick, View } from "./types" */

/** @param {number} share */
const percent = (share) => `${100 * share}%`;

export class Plot {
  element = part("plot");
  /** @type {[Span, Span] | null} */
  spans = null;
  /** @type {Frame | null} */
  #frame = null;
  /** The values at the point that was clicked. @type {Pair | null} */
  chosen = null;

  /** @param {Grid} grid */
  constructor(grid) {
    this.limits = grid.limits;
  }

  /** @returns {Pick<View, "window" | "size" | "density">} */
  get framing() {
    const ends = (/** @type {Span | undefined} */ span) => (!span || span.isWhole ? null : span.ends);
    return {
      window: [ends(this.spans?.[0]), ends(this.spans?.[1])],
      size: [this.element.clientWidth, this.element.clientHeight],
      density: devicePixelRatio,
    };
  }

  /**
   * @param {Frame} frame
   * @param {AbortSignal} signal
   */
  async show(frame, signal) {
    const [picture, key] = await Promise.all([imageOf(frame.picture), keyOf(frame)]);
    signal.throwIfAborted();
    const [x, y] = frame.axes;
    this.spans ??= [new Span(this.limits[0], x.isLog), new Span(this.limits[1] ?? y.ends, y.isLog)];
    if (!this.limits[1] && this.spans[1].isWhole) this.spans[1] = new Span(y.ends, y.isLog);
    this.#frame = frame;
    part("picture").replaceWith(Object.assign(picture, { id: "picture", draggable: false }));
    part("x-label").textContent = x.label;
    part("y-label").textContent = y.label;
    part("key").replaceChildren(...key);
    // It only grows, or each new width would ask for another frame.
    const ticks = part("y-ticks");
    const longest = Math.max(0, ...y.ticks.map(([, text]) => text.length));
    ticks.style.width = `${Math.max(ticks.clientWidth, 8 * longest + 12)}px`;
    this.place();
  }

  /** The picture no longer shows what is chosen. */
  fade() {
    part("picture").className = "stale";
  }

  /**
   * @param {Pair} factors
   * @param {Pair} about
   * @param {Pair} shift
   */
  move(factors, about, shift) {
    if (!this.spans) return;
    const isListOfClasses = !this.limits[1] && this.#frame?.axes[1].hasMarks;
    this.spans[0].move(factors[0], about[0], shift[0]);
    if (!isListOfClasses) this.spans[1].move(factors[1], about[1], shift[1]);
    this.place();
  }

  /** @param {(0 | 1)[]} axes */
  showWhole(axes) {
    for (const axis of axes) this.spans?.[axis].move(0, 0, 0);
    this.place();
  }

  /**
   * @param {Pair} shares
   * @returns {Pair}
   */
  values([across, up]) {
    return [this.spans?.[0].value(across) ?? 0, this.spans?.[1].value(up) ?? 0];
  }

  place() {
    if (!this.spans || !this.#frame) return;
    const [[x, y], [across, up]] = [this.spans, this.#frame.axes];
    const [left, bottom] = [x.share(across.ends[0]), y.share(up.ends[0])];
    Object.assign(part("picture").style, {
      left: percent(left),
      bottom: percent(bottom),
      width: percent(x.share(across.ends[1]) - left),
      height: percent(y.share(up.ends[1]) - bottom),
    });
    part("x-ticks").replaceChildren(...ticksOf(across.ticks, "left", (value) => x.share(value)));
    part("y-ticks").replaceChildren(...ticksOf(up.ticks, "bottom", (value) => y.share(value)));
    mark("chosen", this.chosen && [x.share(this.chosen[0]), y.share(this.chosen[1])]);
  }
}

/**
 * @param {string} id
 * @param {Pair | null} shares
 */
export function mark(id, shares) {
  part(id).hidden = !shares;
  if (shares) Object.assign(part(id).style, { left: percent(shares[0]), bottom: percent(shares[1]) });
}

/**
 * @param {Tick[]} ticks
 * @param {"left" | "bottom"} side
 * @param {(value: number) => number} shareOf
 */
function ticksOf(ticks, side, shareOf) {
  const shown = ticks.filter(([value]) => Math.abs(shareOf(value) - 0.5) < 0.501);
  return shown.map(([value, text]) => {
    const tick = make("span", {}, text);
    tick.style[side] = percent(shareOf(value));
    return tick;
  });
}

/** @param {Frame} frame */
async function keyOf({ legend, bar }) {
  const entries = legend.map(async ({ swatch, text }) => make("span", {}, await imageOf(swatch), " ", text));
  if (!bar) return Promise.all(entries);
  const shades = make("div", { className: "shades" });
  shades.style.background = `linear-gradient(to right, ${bar.shades.join()})`;
  const ticks = make("div", { className: "ticks across" }, ...ticksOf(bar.ticks, "left", (share) => share));
  return [make("div", { className: "bar" }, bar.label, shades, ticks), ...(await Promise.all(entries))];
}
