// "Why this value?": where a point comes from, what it has done lately, and what can be done to it.

import { command, force, release } from './actions.js';
import { get } from './api.js';
import { button, code, empty, facts, faint, fill, gap, h, svg, toolbar } from './dom.js';
import { badge, clock, dateTime, plain, pointPath, shortPath, title } from './format.js';
import { poll, site, startTrend, trusted, watch } from './site.js';
import { t, word } from './words.js';

/**
 * @typedef {import('./site.js').Point} Point
 * @typedef {{defined_at: string, source: string, north: Record<string, unknown>, note: string | null,
 *   formulas: {column: string, text: string, record?: string | null, inputs: {name: string, value: unknown}[], result: unknown}[],
 *   frame: {time: string, hex: string, message: string} | null, reason?: string | null, reads?: Read[], write?: Write | null}} Explanation
 * @typedef {{request: string, time: string, failure: string | null, exception: number | null}} Read
 * @typedef {{request: string, function: number, reads_first: boolean, pulse_ms: number | null}} Write
 */

const TREND_MS = 120_000;

/** @param {AbortSignal} signal @param {Point} opened @param {() => void} close */
export function why(signal, opened, close) {
  const [now, explanation] = [h('div'), h('div')];
  /** @type {Point | undefined} */
  let point = opened;
  let source = site.points;
  let [explainedTime, asking] = [opened.time, false];
  const load = () => {
    [explainedTime, asking] = [point?.time ?? null, true];
    return get(`${pointPath(opened)}/explain`).finally(() => (asking = false));
  };
  const refresh = poll(signal, explanation, 1000, load, explained);
  watch(signal, () => {
    if (source !== site.points) {
      source = site.points;
      point = source.find((other) => other.point === opened.point && other.rtu === opened.rtu && other.type === opened.type);
    }
    fill(now, point ? present(point) : empty(t('This point is no longer in the table.')));
    // The inputs must not lag behind the value that they explain.
    if (point && point.time !== explainedTime && !asking) refresh();
  });
  return [toolbar(h('h2', {}, t('Why this value?')), faint(title(opened)), gap(), button(t('Close'), close)), now, explanation];
}

/** @param {Point} point */
function present(point) {
  startTrend(point);
  const disabled = !site.live;
  const actions = point.type === 'DO'
    ? [button(t('Send a command'), () => command(point), { disabled })]
    : [button(t('Force'), () => force(point), { disabled }), point.quality === 'forced' && button(t('Release'), () => release(point), { disabled })];
  return [
    h('p', { class: 'name' }, point.name),
    toolbar(h('span', { class: `reading ${trusted(point.quality)}` }, h('b', {}, point.quality === 'unknown' ? '–' : plain(point.value)), ` ${point.unit}`),
      badge(trusted(point.quality)), gap(), actions),
    h('p', { class: 'faint' }, `${t('Changed')} ${dateTime(point.time)}`),
    point.type !== 'TX' && trend(point),
  ];
}

/** Steps, since a point holds its value. What was not good is dashed. @param {Point} point */
function trend({ trend: all, type }) {
  const [left, right, top, bottom] = [62, 394, 8, 62];
  const kept = all ?? [];
  const start = Math.min(site.time - 10_000, Math.max(site.time - TREND_MS, kept[0]?.time ?? 0));
  const samples = kept.filter((_, index) => (kept[index + 1]?.time ?? Infinity) > start);
  const values = samples.filter(({ quality }) => quality !== 'unknown').map(({ value }) => value);
  const [low, high] = type === 'DI' || values.length === 0 ? [0, 1] : [Math.min(...values), Math.max(...values)];
  const x = (/** @type {number} */ time) => left + (right - left) * Math.min(1, Math.max(0, (time - start) / (site.time - start)));
  const y = (/** @type {number} */ value) => bottom - (bottom - top) * (high === low ? 0.5 : (value - low) / (high - low));
  const paths = { good: '', doubtful: '' };
  samples.forEach(({ time, value, quality }, index) => {
    if (quality === 'unknown') return;
    const before = samples[index - 1];
    const from = before && before.quality !== 'unknown' ? before.value : value;
    paths[trusted(quality) === 'good' ? 'good' : 'doubtful'] += `M${x(time)} ${y(from)}V${y(value)}H${x(samples[index + 1]?.time ?? site.time)}`;
  });
  /** @param {number} across @param {number} down @param {string} anchor @param {string | number} text */
  const label = (across, down, anchor, text) => svg('text', { x: across, y: down, 'text-anchor': anchor }, text);
  return svg('svg', { class: 'trend', viewBox: '0 0 400 82', role: 'img', 'aria-label': t('Trend') },
    svg('rect', { x: left, y: top - 5, width: right - left, height: bottom - top + 10 }),
    Object.entries(paths).map(([name, d]) => svg('path', { class: name, d })),
    [...new Set([low, high])].map((value) => label(left - 5, y(value) + 4, 'end', Number(value.toPrecision(7)))),
    label(left, 80, 'start', clock(start).slice(0, 8)), label(right, 80, 'end', clock(site.time).slice(0, 8)));
}

/** @param {number} value @param {number} digits */
const hexadecimal = (value, digits) => value.toString(16).toUpperCase().padStart(digits, '0');

/** A register is also shown in hexadecimal, as a device's manual gives it. @param {string} name @param {unknown} value */
const input = (name, value) => (/^[hi]r:/.test(name) && typeof value === 'number' ? `${value} (0x${hexadecimal(value, 4)})` : plain(value));

/** @param {Read} read */
function requested({ request, time, failure, exception }) {
  const outcome = exception === null ? word(failure ?? 'answered') : word(`exception ${hexadecimal(exception, 2)}`);
  return h('div', { class: 'formula' }, code(request), ' → ', h('b', {}, outcome), ' ', faint(dateTime(time)));
}

/** @param {Write} write */
function written({ request, function: functionCode, reads_first: readsFirst, pulse_ms: pulse }) {
  return [
    h('h3', {}, t('What it writes')),
    h('div', { class: 'formula' }, code(request), ' ', faint(t('Function {0}', String(functionCode).padStart(2, '0')))),
    readsFirst && h('p', { class: 'faint' }, t('The register is read first, to keep its other bits.')),
    pulse !== null && h('p', { class: 'faint' }, t('The pulse ends after {0} ms.', pulse)),
  ];
}

/** @param {Explanation} explanation */
function explained({ defined_at: place, source, formulas, frame, north, note, reason, reads = [], write }) {
  const remark = reason ? word(reason) : !write && note;
  return [
    h('h3', {}, t('Definition')),
    facts([[t('Cell'), h('span', { title: place }, shortPath(place))], [t('Source'), code(plain(source))]]),
    remark && h('p', { class: 'formula' }, remark),
    ...formulas.map(({ column, text, record, inputs, result }) => h('div', { class: 'formula' },
      h('div', {}, faint(word(column)), ' ', code(text), ' → ', h('b', {}, plain(result))),
      h('div', { class: 'details' }, record && faint(record), inputs.map(({ name, value }) => h('span', {}, code(name === 'Byte order' ? word(name) : name), ' = ', input(name, value)))))),
    ...(write ? written(write) : []),
    ...(reads.length > 0 ? [h('h3', {}, t('Requests')), ...reads.map(requested)] : []),
    h('h3', {}, t('North side')),
    facts(Object.entries(north ?? {}).map(([name, address]) => [word(name), plain(address)])),
    h('h3', {}, t('Last frame that set it')),
    frame ? h('div', {}, faint(`${frame.message ?? ''} · ${dateTime(frame.time)}`), h('div', { class: 'hex' }, frame.hex.match(/[0-9a-f]{2}/gi)?.join(' ')))
      : h('p', { class: 'faint' }, t('No frame is kept for this point.')),
  ];
}
