// Asks the server. Hanging up cancels the work.

/** @import { Routes } from "./types" */

/**
 * @param {string} route
 * @param {unknown} body
 * @param {AbortSignal} [signal]
 */
export async function post(route, body, signal) {
  const headers = { "Content-Type": "application/json" };
  const options = { method: "POST", headers, body: JSON.stringify(body), signal: signal ?? null };
  const response = await fetch(`api/${route}${location.search}`, options).catch((cause) => {
    throw signal?.aborted ? cause : new Error("`pulsemap view` does not answer; it may have been stopped");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

/**
 * @template {keyof Routes} Route
 * @param {Route} route
 * @param {Routes[Route][0]} body
 * @param {AbortSignal} [signal]
 * @returns {Promise<Routes[Route][1]>}
 */
export async function ask(route, body, signal) {
  return (await post(route, body, signal)).json();
}

/** Work of which only the latest is wanted. */
export class Latest {
  #controller = new AbortController();

  /** Cancels what was begun before. */
  begin() {
    this.#controller.abort();
    this.#controller = new AbortController();
    return this.#controller.signal;
  }
}
