// The files that an `ftp-inbox` RTU has received, and the rows of the current one of each kind.

import { download, get } from './api.js';
import { button, empty, gap, h, labelled, row, select, sheet, table, toolbar } from './dom.js';
import { badge, count, plain, toSecond } from './format.js';
import { pager } from './pager.js';
import { poll, rtuChoices } from './site.js';
import { t } from './words.js';

/**
 * @typedef {{kind: string, pattern: string, file: string | null, timestamp: string | null, rows: number | null,
 *   stale: boolean, refused: unknown, error: string | null}} Kind
 * @typedef {Record<string, unknown>} Line
 */

/** A line for each item of a row's group. @param {Line} fields @returns {Line[]} */
function lines(fields) {
  const own = Object.fromEntries(Object.entries(fields).filter(([, value]) => !Array.isArray(value)));
  const items = Object.values(fields).find(Array.isArray) ?? [];
  return items.length > 0 ? items.map((item) => ({ ...own, ...item })) : [own];
}

/** @param {unknown} value */
const shown = (value) => (typeof value === 'string' && /^\d{4}-\d\d-\d\dT/.test(value) ? toSecond(value) : plain(value));

/** @type {import('./main.js').View} */
export function timetables(signal) {
  const choices = rtuChoices(({ driver }) => driver === 'ftp-inbox');
  if (choices.length === 0) return [empty(t('No RTU of this site receives files.'))];
  const [rtu, search, kinds, list] = [select(choices), h('input', { type: 'search' }), h('div', { class: 'card flush' }), sheet()];
  const pages = pager(() => refreshRows());
  /** @type {Kind | undefined} */
  let chosen;
  /** A file is large, so it is fetched again only when its summary changes. */
  let held = { summary: '', lines: /** @type {Line[]} */ ([]) };
  const path = () => `rtus/${rtu.value}/files/${encodeURIComponent(chosen?.kind ?? '')}`;

  /** @param {Kind} [kind] */
  function choose(kind) {
    [chosen, pages.offset] = [kind, 0];
    refreshKinds();
  }

  const refreshRows = poll(signal, list, 30_000, async () => {
    const summary = JSON.stringify([rtu.value, chosen]);
    if (held.summary !== summary) held = { summary, lines: chosen?.file ? (await get(path())).rows.flatMap(lines) : [] };
    return held.lines;
  }, (all) => {
    const terms = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const found = all.filter((line) => terms.every((term) => Object.values(line).some((value) => String(value).toLowerCase().includes(term))));
    const page = pages.take(found.slice(pages.offset), found.length);
    const heads = [...new Set(page.flatMap(Object.keys))];
    return table(heads, page.map((line) => row(heads.map((name) => shown(line[name])))), t('There are no rows.'));
  });
  const refreshKinds = poll(signal, kinds, 2000, () => get(`rtus/${rtu.value}/files`), (/** @type {Kind[]} */ all) => {
    chosen = all.find(({ kind }) => kind === chosen?.kind) ?? all[0];
    save.disabled = !chosen?.file;
    if (held.summary !== JSON.stringify([rtu.value, chosen])) refreshRows();
    return table([t('Kind'), t('File'), t('Time'), t('Rows'), t('Fault')], all.map((kind) => row([
      button(kind.kind, () => choose(kind), { 'aria-pressed': String(kind === chosen) }), kind.file ?? t('None yet: {0}', kind.pattern),
      kind.stale ? [badge('stale'), ` ${toSecond(kind.timestamp)}`] : toSecond(kind.timestamp),
      count(kind.rows ?? 0), kind.error || kind.refused ? [badge('refused'), ` ${plain(kind.error ?? kind.refused)}`] : '–',
    ])));
  });
  const save = button(t('Export {0}', 'csv'), () => download(`${path()}?format=csv`, `${chosen?.kind}.csv`));
  rtu.onchange = () => choose();
  search.oninput = () => {
    pages.offset = 0;
    refreshRows();
  };
  return [toolbar(labelled(t('Search'), search), labelled('RTU', rtu)), kinds, list, toolbar(pages.controls, gap(), save)];
}
