// Makes elements. Text only ever enters as text, and SVG as an image, which runs no script.

/** @import { Figure } from "./types" */

/**
 * @template {HTMLElement} Kind
 * @param {string} id
 * @param {new () => Kind} kind
 */
export function find(id, kind) {
  const element = document.getElementById(id);
  if (!(element instanceof kind)) throw new Error(`the page has no ${id}`);
  return element;
}

/** @param {string} id */
export const part = (id) => find(id, HTMLElement);

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @returns {HTMLElementTagNameMap[Tag]}
 * @param {(Node | string)[]} children
 */
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * Gives an image once it can be shown.
 * @param {string} svg
 */
export async function imageOf(svg) {
  const image = make("img", { alt: "", src: URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" })) });
  await image.decode().finally(() => URL.revokeObjectURL(image.src));
  return image;
}

/** @param {Figure[]} figures */
export function insets(figures) {
  const inset = async (/** @type {Figure} */ { svg, title }) =>
    Object.assign(await imageOf(svg), { alt: title, className: "inset" });
  return Promise.all(figures.map(inset));
}

/** @param {unknown} error */
export function complain(error) {
  if (error instanceof Error && error.name !== "AbortError") part("error").textContent = error.message;
}
