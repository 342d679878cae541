// Requests to the engine. The token is kept for this tab only, and goes nowhere but in a header.

import { ask, notify } from './dialog.js';
import { h, labelled } from './dom.js';
import { t } from './words.js';

const PATIENCE_MS = 30_000;

export class Refused extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export const reason = (error) => (error instanceof Refused ? error.message : t('The engine did not answer.'));
/** @param {unknown} error */
export const wantsToken = (error) => error instanceof Refused && [401, 403].includes(error.status);

/** @param {string} path under /api @param {RequestInit} options */
export async function request(path, options) {
  const [headers, token] = [new Headers(options.headers), sessionStorage.getItem('token')];
  // A header carries bytes, and the site file is read as text.
  if (token) headers.set('Authorization', `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`);
  const response = await fetch(`api/${path}`, { ...options, headers });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refused(response.status, body.error ?? `HTTP ${response.status}`);
}

/** @param {string} path @returns {Promise<any>} */
export async function get(path, patience = 10_000) {
  return (await request(path, { signal: AbortSignal.timeout(patience) })).json();
}

/** Sends once. The key lets the engine refuse a copy that the browser sends by itself.
 * @param {string} method @param {string} path @param {unknown} [body] */
export function send(method, path, body) {
  const headers = { 'Idempotency-Key': crypto.getRandomValues(new Uint32Array(4)).join('-') };
  return request(path, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) });
}

/** Leaves out what is empty. @param {Record<string, string | number | undefined>} parameters */
export function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== '' && value !== undefined);
  return new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
}

/** A plain link could not carry the token. @param {string} path @param {string} name */
export async function download(path, name) {
  try {
    const href = URL.createObjectURL(await (await request(path, {})).blob());
    h('a', { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
  } catch (error) {
    notify(reason(error), 'bad');
  }
}

export function tokenField() {
  const input = h('input', { type: 'password', required: true, autocomplete: 'off' });
  input.onchange = () => sessionStorage.setItem('token', input.value.trim());
  const hint = t('It is in the file “token” in the data folder, or in [http] of the site file. Only this tab keeps it.');
  return h('div', {}, labelled(t('Token'), input), h('p', { class: 'faint' }, hint));
}

export function askForToken() {
  const submit = () => get('status').then(() => null, (error) => ({ message: reason(error), final: false }));
  return ask({ title: t('This site needs its token'), body: [tokenField()], verb: t('Continue'), submit });
}
