// The journal, newest first, with filters and export.

import { download, get, query } from './api.js';
import { button, gap, h, labelled, row, select, sheet, table, toolbar } from './dom.js';
import { badge, dateTime, plain, pointLink } from './format.js';
import { TYPES, poll, rtuChoices } from './site.js';
import { t, word } from './words.js';

/** @typedef {import('./actions.js').Named & {id: number, time: string, kind: string, value: unknown, quality: string | null, text: string}} Entry */

const PAGE = 200;
const KINDS = ['point', 'link', 'record', 'command', 'force', 'release', 'role', 'reload', 'reload_refused', 'start', 'stop', 'gap'];

/** @type {import('./main.js').View} */
export function events(signal) {
  const all = ['', t('All')];
  const [rtu, kind, type] = [rtuChoices(), KINDS.map((name) => [name, word(name)]), TYPES.map((name) => [name, word(name)])].map((choices) => select([all, ...choices]));
  const point = h('input', { type: 'number', min: 1, class: 'short' });
  const [from, to] = [h('input', { type: 'datetime-local' }), h('input', { type: 'datetime-local' })];
  const utc = (/** @type {HTMLInputElement} */ { value }) => value && new Date(value).toISOString();
  const filters = () => ({ rtu: rtu.value, kind: kind.value, type: type.value, point: point.value, from: utc(from), to: utc(to) });
  /** The `before` of each older page that has been turned to. @type {number[]} */
  let pages = [];
  let oldest = 0;
  const list = sheet();
  const newer = button(t('Newer'), () => turn(pages.slice(0, -1)));
  const older = button(t('Older'), () => turn([...pages, oldest]));
  const load = () => get(`events?${query({ ...filters(), newest: 'true', limit: PAGE, before: pages.at(-1) })}`);
  const refresh = poll(signal, list, 1000, load, (/** @type {Entry[]} */ entries) => {
    [oldest, newer.disabled, older.disabled] = [entries[0]?.id, pages.length === 0, entries.length < PAGE];
    const heads = [t('Time'), t('Kind'), 'RTU', t('Point'), t('Value'), t('Quality'), t('Description')];
    return table(heads, entries.reverse().map(listed), t('No event matches.'));
  });

  /** @param {number[]} wanted */
  function turn(wanted) {
    pages = wanted;
    list.scrollTop = 0;
    refresh();
  }

  const bar = toolbar(labelled('RTU', rtu), labelled(t('Kind'), kind), labelled(t('Type'), type), labelled(t('Point'), point),
    labelled(t('From'), from), labelled(t('To'), to));
  bar.oninput = () => turn([]);
  const exports = ['csv', 'xlsx'].map((format) => (
    button(t('Export {0}', format), () => download(`events?${query({ ...filters(), newest: 'true', format })}`, `events.${format}`))));
  return [bar, list, toolbar(newer, older, gap(), exports)];
}

/** @param {Entry} entry */
function listed(entry) {
  return row([
    h('time', {}, dateTime(entry.time)), word(entry.kind), entry.rtu, Boolean(entry.type) && pointLink(entry),
    h('b', {}, entry.value === null || entry.value === undefined ? '' : plain(entry.value)), entry.quality && badge(entry.quality), entry.text,
  ]);
}
