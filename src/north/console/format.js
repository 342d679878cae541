// How values, times and states look. A state always has a shape and a word as well as a colour.

import { h } from './dom.js';
import { word } from './words.js';

/** @type {Record<string, [string, string]>} */
const LOOKS = {
  good: ['ok', '✓'], up: ['ok', '✓'], active: ['ok', '✓'], ok: ['ok', '✓'], applied: ['ok', '✓'],
  connected: ['ok', '✓'], passed: ['ok', '✓'], seen: ['info', '●'], forced: ['forced', '◆'],
  stale: ['warn', '▲'], standby: ['warn', '▲'], open: ['plain', '○'], none: ['plain', '–'],
  invalid: ['bad', '✕'], down: ['bad', '✕'], refused: ['bad', '✕'], failed: ['bad', '✕'], offline: ['bad', '✕'],
};

/** @param {string} state */
export const look = (state) => (Object.hasOwn(LOOKS, state) ? LOOKS[state] : ['plain', '?']);

/** @param {string} state @param {string} label */
export function badge(state, label = word(state)) {
  const [tone, shape] = look(state);
  return h('span', { class: `badge ${tone}` }, h('i', { 'aria-hidden': 'true' }, shape), label);
}

/** @param {unknown} value @returns {string} */
export function plain(value) {
  if (value === null || value === undefined) return '–';
  if (Array.isArray(value)) return value.map(plain).join(', ');
  if (typeof value === 'object') return Object.entries(value).map(([key, part]) => `${key} ${plain(part)}`).join(' · ');
  // A 32-bit float has no more digits than this that mean anything.
  if (typeof value === 'number' && !Number.isInteger(value) && Math.abs(value) < 1e6) return String(Number(value.toPrecision(8)));
  return String(value);
}

/** The browser's local time, to the millisecond. @param {string | number | null | undefined} time */
export function dateTime(time) {
  if (time === null || time === undefined) return '–';
  const date = new Date(time);
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return Number.isNaN(local.getTime()) ? String(time) : local.toISOString().slice(0, 23).replace('T', ' ');
}

/** @param {string | number | null | undefined} time */
export const toSecond = (time) => dateTime(time).slice(0, 19);
/** @param {string | number | null | undefined} time */
export const clock = (time) => dateTime(time).slice(11) || '–';
/** @param {number} number */
export const count = (number) => number.toLocaleString('en');

/** The file and its folder, with whatever follows. @param {string} place */
export const shortPath = (place) => place.replace(/^[^,]*[\\/](?=[^,\\/]+[\\/])/, '');

/** @typedef {{rtu: number, type: string, point: number}} Address */

/** @param {Address} address */
export const title = ({ rtu, type, point }) => `RTU ${rtu} · ${type} ${point}`;
/** @param {Address} address */
export const pointPath = ({ rtu, type, point }) => `rtus/${rtu}/points/${type}/${point}`;

/** @param {Address} address */
export function pointLink({ rtu, type, point }) {
  return h('a', { href: `#points?rtu=${rtu}&open=${type}${point}` }, `${type} ${point}`);
}
