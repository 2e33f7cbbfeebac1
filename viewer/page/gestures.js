// Turns the mouse, fingers and keys into moving, pointing and choosing. Places are shares of the map.

import { mark } from "./plot.js";

/** @import { Pair } from "./types" */

/**
 * @typedef {object} Actions
 * @property {(factors: Pair, about: Pair, shift: Pair) => void} move
 * @property {() => void} showWhole
 * @property {(place: Pair) => void} point
 * @property {(place: Pair) => void} choose
 */

/** A press that moves by fewer pixels is a click. */
const SLIP = 4;
const ZOOM_PER_PIXEL = 0.003;
const KEY_STEP = 0.05;
/** @type {Record<string, Pair>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };
/** @type {Record<string, number>} */
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5 };

/**
 * @param {HTMLElement} map
 * @param {Actions} actions
 */
export function listenToPointer(map, actions) {
  /** @type {Map<number, PointerEvent>} */
  const pressed = new Map();
  let travel = 0;

  /** @returns {Pair} */
  const placeOf = (/** @type {MouseEvent} */ event) => {
    const box = map.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width, (box.bottom - event.clientY) / box.height];
  };
  const distance = (/** @type {MouseEvent} */ a, /** @type {MouseEvent} */ b) =>
    Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);

  map.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    travel = pressed.size > 0 ? Number.POSITIVE_INFINITY : 0;
    pressed.set(event.pointerId, event);
    map.setPointerCapture(event.pointerId);
  });
  map.addEventListener("pointermove", (event) => {
    const last = pressed.get(event.pointerId);
    if (!last) return actions.point(placeOf(event));
    travel = Math.max(travel, distance(last, event));
    if (travel < SLIP) return;
    pressed.set(event.pointerId, event);
    const [from, to] = [placeOf(last), placeOf(event)];
    const other = [...pressed.values()].find((finger) => finger !== event);
    if (!other) return actions.move([1, 1], to, [from[0] - to[0], from[1] - to[1]]);
    const factor = Math.max(distance(other, event), 1) / Math.max(distance(other, last), 1);
    actions.move([factor, factor], placeOf(other), [0, 0]);
  });
  map.addEventListener("pointerup", (event) => {
    if (pressed.delete(event.pointerId) && travel < SLIP) actions.choose(placeOf(event));
  });
  map.addEventListener("pointercancel", (event) => pressed.delete(event.pointerId));

  const zoom = (/** @type {WheelEvent} */ event) => {
    event.preventDefault();
    const pixels = (event.deltaY || event.deltaX) * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    const factor = Math.exp(-ZOOM_PER_PIXEL * pixels);
    actions.move([event.altKey ? 1 : factor, event.shiftKey ? 1 : factor], placeOf(event), [0, 0]);
  };
  map.addEventListener("wheel", zoom, { passive: false });
}

/**
 * The arrows move a cursor, which pushes the window on at its edges.
 * @param {HTMLElement} map
 * @param {Actions} actions
 */
export function listenToKeys(map, actions) {
  /** @type {Pair} */
  let cursor = [0.5, 0.5];
  const inside = (/** @type {number} */ share) => Math.min(Math.max(share, 0), 1);

  map.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const [arrow, factor] = [ARROWS[event.key], ZOOM_KEYS[event.key]];
    if (arrow) {
      const x = cursor[0] + arrow[0] * (event.shiftKey ? 1 / map.clientWidth : KEY_STEP);
      const y = cursor[1] + arrow[1] * (event.shiftKey ? 1 / map.clientHeight : KEY_STEP);
      cursor = [inside(x), inside(y)];
      if (x !== cursor[0] || y !== cursor[1]) actions.move([1, 1], cursor, [x - cursor[0], y - cursor[1]]);
      actions.point(cursor);
    } else if (factor) {
      actions.move([factor, factor], cursor, [0, 0]);
    } else if (event.key === "Enter" || event.key === " ") {
      actions.choose(cursor);
    } else if (event.key === "Home" || event.key === "0") {
      actions.showWhole();
    } else {
      return;
    }
    event.preventDefault();
    mark("cursor", cursor);
  });
  for (const kind of ["blur", "pointerdown"]) map.addEventListener(kind, () => mark("cursor", null));
}
