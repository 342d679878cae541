// What the page knows of the site: its status, and every point as the stream gives it.

import { askForToken, get, reason, request, wantsToken } from './api.js';
import { fill, h } from './dom.js';
import { t } from './words.js';

/** The engine ticks every second. After this long without one, nothing on the page can be trusted. */
const SILENCE_MS = 4000;
const PULSE_SHOWN_MS = 2000;
const TREND_SAMPLES = 300;
/** On a larger site, only a point that has been opened keeps a trend. */
const TRENDED_POINTS = 10_000;
export const TYPES = ['DI', 'AI', 'DO', 'TX'];

/**
 * @typedef {{time: number, value: number, quality: string}} Sample
 * @typedef {import('./format.js').Address & {name: string, unit: string, value: number | string, quality: string,
 *   time: number | null, pulsedUntil: number, search: string, trend: Sample[] | null}} Point
 * @typedef {{rtu: number, name: string, driver: string, link: string, counters: Record<string, number>}} Rtu
 * @typedef {{level: string, message: string, file: string, sheet: string | null, cell: string | null,
 *   row: number | null, line: number | null, notes: string[], help: string | null}} Fault
 * @typedef {{generation: number, role: string, reload_error: string | null, reload_faults: Fault[],
 *   reload_differences: string[], running_on_last_good: boolean, rtus: Rtu[],
 *   journal?: {ok: boolean, error: string | null}, listening?: Record<string, unknown>}} Status
 */

export const site = {
  /** Whether the stream and the status are both current. */
  live: false,
  /** Why not, once that is known. */
  trouble: '',
  needsToken: false,
  /** The engine's clock at the last tick. */
  time: 0,
  /** @type {Status | null} */
  status: null,
  /** By RTU, type and number. A new array after each snapshot. @type {Point[]} */
  points: [],
};

/** Each RTU's points in the stream's order. @type {Map<number, Point[]>} */
let slots = new Map();
const updates = new EventTarget();
let [tickedAt, statusAt] = [-Infinity, -Infinity];

/** Calls `draw` now and whenever anything has changed. @param {AbortSignal} signal @param {() => void} draw */
export function watch(signal, draw) {
  updates.addEventListener('update', draw, { signal });
  draw();
}

/** @param {string} state as the engine last gave it */
export const trusted = (state) => (site.live ? state : 'offline');
/** @param {Point} point */
export const hasPulsed = (point) => site.live && point.pulsedUntil > site.time;
/** @param {(rtu: Rtu) => boolean} keep */
export const rtuChoices = (keep = () => true) => (site.status?.rtus ?? []).filter(keep).map(({ rtu, name }) => [rtu, `${rtu} · ${name}`]);
/** @param {number} ms */
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

function announce() {
  const live = performance.now() - Math.min(tickedAt, statusAt) < SILENCE_MS;
  if (live) site.trouble = '';
  else if (site.live) site.trouble ||= reason(null);
  site.live = live;
  updates.dispatchEvent(new Event('update'));
}

/** @param {Point} point @param {number} time */
function sample(point, time, value = point.value, quality = point.quality) {
  if (point.trend && typeof value === 'number' && point.trend.push({ time, value, quality }) > TREND_SAMPLES) point.trend.shift();
}

/** @param {Point} point */
export function startTrend(point) {
  if (point.trend) return;
  point.trend = [];
  sample(point, site.time);
}

/** @param {number} rtu @param {[string, number, string, string, number | string, string, number | null][]} rows */
function takeSnapshot(rtu, rows) {
  slots.set(rtu, rows.map(([type, point, name, unit, value, quality, time]) => (
    { rtu, type, point, name, unit, value, quality, time, pulsedUntil: 0, search: '', trend: null })));
}

/** @param {number} rtu @param {[number, number | string, string, number | null, number][]} rows */
function takeChanges(rtu, rows) {
  const points = slots.get(rtu) ?? [];
  for (const [slot, value, quality, time, edges] of rows) {
    const [point, at] = [points[slot], time ?? site.time];
    if (point.type === 'DI') {
      // It may have gone and come back between two batches, or be about to.
      const before = point.trend?.at(-1)?.time ?? 0;
      if (edges > 1) sample(point, Math.max(before, at - 1), 1 - Number(value), quality);
      if (edges > 1 || (edges === 1 && at - (point.time ?? 0) < 1000)) point.pulsedUntil = at + PULSE_SHOWN_MS;
    }
    Object.assign(point, { value, quality, time });
    sample(point, at);
  }
}

function listPoints() {
  site.points = [...slots.values()].flat()
    .sort((a, b) => a.rtu - b.rtu || TYPES.indexOf(a.type) - TYPES.indexOf(b.type) || a.point - b.point);
  if (site.points.length <= TRENDED_POINTS) site.points.forEach(startTrend);
}

/** @param {Response} response @param {() => void} heard */
async function* serverEvents(response, heard) {
  const reader = /** @type {ReadableStream} */ (response.body).pipeThrough(new TextDecoderStream()).getReader();
  let [name, line] = ['', ''];
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    heard();
    const [rest, ...starts] = chunk.value.split('\n');
    line += rest;
    for (const start of starts) {
      if (line.startsWith('event: ')) name = line.slice(7);
      if (line.startsWith('data: ')) yield { name, data: JSON.parse(line.slice(6)) };
      line = start;
    }
  }
}

async function readStream() {
  const stop = new AbortController();
  let [timer, leastDelay, isNew] = [0, Infinity, true];
  const heard = () => {
    clearTimeout(timer);
    timer = window.setTimeout(() => stop.abort(), 4 * SILENCE_MS);
  };
  heard();
  slots = new Map();
  try {
    for await (const { name, data } of serverEvents(await request('stream', { signal: stop.signal }), heard)) {
      if (name === 'snapshot') takeSnapshot(data.rtu, data.points);
      if (name === 'changes') takeChanges(data.rtu, data.points);
      isNew ||= name === 'snapshot';
      if (name !== 'tick') continue;
      // A batch that has waited on the way is old, however lately it came. A new stream catches up.
      const delay = performance.now() - data.elapsed_ms;
      leastDelay = Math.min(leastDelay, delay);
      if (delay - leastDelay > SILENCE_MS) return;
      [tickedAt, site.time] = [performance.now(), data.time];
      if (isNew) listPoints();
      isNew = false;
      announce();
    }
  } finally {
    clearTimeout(timer);
    stop.abort();
  }
}

async function followPoints() {
  for (;;) {
    site.trouble = await readStream().then(() => reason(null), reason);
    tickedAt = -Infinity;
    announce();
    await sleep(1000);
  }
}

async function followStatus() {
  for (;;) {
    try {
      site.status = await get('status', SILENCE_MS);
      [statusAt, site.needsToken] = [performance.now(), false];
    } catch (error) {
      if (wantsToken(error) && !site.needsToken) askForToken();
      [statusAt, site.needsToken, site.trouble] = [-Infinity, wantsToken(error), reason(error)];
    }
    announce();
    await sleep(1000);
  }
}

export function connect() {
  followStatus();
  followPoints();
  setInterval(announce, 500);
  document.addEventListener('visibilitychange', announce);
}

/**
 * Keeps `target` filled from the API while the view is open and the tab is seen. A failure takes the
 * place of what was there, so that nothing old passes for current.
 * @template T @param {AbortSignal} signal @param {Element} target @param {number} everyMs
 * @param {() => Promise<T>} load @param {(data: T) => import('./dom.js').Child} draw
 * @returns {() => void} loads again at once; a reply to an earlier request is then ignored
 */
export function poll(signal, target, everyMs, load, draw) {
  let [timer, latest] = [0, 0];
  const refresh = async () => {
    clearTimeout(timer);
    const turn = ++latest;
    if (signal.aborted) return;
    if (site.live && !document.hidden) {
      const show = await load().then((data) => () => draw(data), (error) => () => h('p', { class: 'fault' }, reason(error)));
      if (turn !== latest || signal.aborted) return;
      fill(target, show());
    } else if (!site.live && target.childElementCount === 0) {
      fill(target, h('p', { class: 'fault' }, t('The engine did not answer.')));
    }
    timer = window.setTimeout(refresh, site.live ? everyMs : 200);
  };
  refresh();
  return refresh;
}
