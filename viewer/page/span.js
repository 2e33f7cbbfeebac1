// The part of an axis that is in view.

/** @import { Pair } from "./types" */

/** A window is no narrower than this share of its values, where f64 would show its steps. */
const NARROWEST = 1e-11;

export class Span {
  /**
   * @param {Pair} limits
   * @param {boolean} isLog
   */
  constructor(limits, isLog) {
    this.limits = limits;
    this.isLog = isLog;
    /** @type {Pair} */
    this.ends = limits;
  }

  get isWhole() {
    return this.ends === this.limits;
  }

  /**
   * How far along the window a value lies, from 0 to 1.
   * @param {number} value
   */
  share(value, [low, high] = this.ends) {
    return this.isLog ? Math.log(value / low) / Math.log(high / low) : (value - low) / (high - low);
  }

  /** @param {number} share */
  value(share, [low, high] = this.ends) {
    return this.isLog ? low * (high / low) ** share : low + share * (high - low);
  }

  /**
   * Magnifies about a share of the window, and then moves it on by another share.
   * @param {number} factor
   * @param {number} about
   * @param {number} shift
   */
  move(factor, about, shift) {
    const [low, high] = this.ends;
    const narrowest = NARROWEST * Math.max(Math.abs(low), Math.abs(high), NARROWEST * Math.abs(this.limits[1]));
    const kept = 1 / Math.min(factor, Math.max(1, (high - low) / narrowest));
    const from = about - kept * about + shift;
    const [first, last] = [this.share(this.limits[0]), this.share(this.limits[1])];
    const start = Math.min(Math.max(from, first), last - kept);
    this.ends = kept >= last - first - 1e-9 ? this.limits : [this.value(start), this.value(start + kept)];
  }
}
