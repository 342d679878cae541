// The site at a glance: role, configuration, journal, and each RTU with its link and networks.

import { release } from './actions.js';
import { get } from './api.js';
import { button, card, code, empty, faint, fill, h, row, sheet, table } from './dom.js';
import { badge, count, plain, pointLink, shortPath, toSecond } from './format.js';
import { poll, site, trusted, watch } from './site.js';
import { t, word } from './words.js';

/** @type {import('./main.js').View} */
export function overview(signal) {
  const [page, top, forces] = [sheet(), h('div', { class: 'stack' }), h('div')];
  watch(signal, () => site.status && fill(top, summary(site.status)));
  poll(signal, forces, 1000, () => get('forces'), forcedPoints);
  page.className = 'page stack';
  page.append(top, card(t('Forced points'), forces));
  return [page];
}

/** @param {import('./site.js').Status} status */
function summary(status) {
  const { journal, rtus } = status;
  const links = rtus.filter(({ link }) => link !== 'none');
  const up = links.filter(({ link }) => link === 'up').length;
  /** @param {string} name @param {string} state @param {string} note */
  const tile = (name, state, note) => card(name, h('p', {}, badge(trusted(state)), faint(site.live ? note : '')));
  const listening = Object.entries(status.listening ?? {}).map(([name, address]) => `${name} ${plain(address)}`);
  const configuration = status.reload_error ? refusal(status) : differences(status);
  const cards = [card(t('RTUs'), rtuTable(rtus), h('p', { class: 'faint' }, `${t('North side')}: ${listening.join(' · ')}`)), configuration];
  return [
    h('div', { class: 'tiles' },
      tile(t('Role'), status.role, status.role === 'active' ? '' : t('Commands are refused')),
      tile(t('Links'), links.length === 0 ? 'none' : up === links.length ? 'up' : 'down', t('{0} of {1} up', up, links.length)),
      tile(t('Configuration'), status.reload_error ? 'refused' : 'applied', t('Generation {0}', status.generation)),
      tile(t('Journal'), journal ? (journal.ok ? 'ok' : 'failed') : 'none', journal?.error ?? '')),
    ...(status.reload_error ? cards.reverse() : cards),
  ];
}

/** @param {import('./site.js').Rtu[]} rtus */
function rtuTable(rtus) {
  const tallies = new Map(rtus.map(({ rtu }) => [rtu, { all: 0, valid: 0 }]));
  for (const { rtu, quality } of site.points) {
    const tally = tallies.get(rtu);
    if (!tally) continue;
    tally.all += 1;
    tally.valid += Number(quality === 'good' || quality === 'forced');
  }
  const rows = rtus.map(({ rtu, name, driver, link, counters, ...details }) => {
    const { all, valid } = tallies.get(rtu) ?? { all: 0, valid: 0 };
    const { frames_in: received, frames_out: sent, bad_frames: bad, ...others } = counters;
    // Received files have a view of their own.
    const notes = Object.entries({ ...details, ...others }).filter(([key, value]) => key !== 'files' && value && plain(value) !== '');
    return row([
      rtu, h('a', { href: `#points?rtu=${rtu}` }, name || `RTU ${rtu}`), code(driver), badge(trusted(link)),
      h('span', { class: 'whole' }, `${site.live ? count(valid) : '?'} / ${count(all)}`),
      ...[received, sent, bad].map((total) => count(total ?? 0)),
      h('div', { class: 'details' }, notes.map(([key, value]) => h('span', {}, faint(word(key)), ' ', detail(value)))),
    ]);
  });
  const heads = ['RTU', t('Name'), t('Driver'), t('Link'), t('Valid points'), t('Frames in'), t('Frames out'), t('Bad frames'), t('Details')];
  return table(heads, rows);
}

/** A driver's own entry in the status, such as its networks. @param {unknown} value @returns {import('./dom.js').Leaf[]} */
function detail(value) {
  if (value === 'up' || value === 'down') return [badge(trusted(value))];
  if (typeof value !== 'object' || value === null) return [typeof value === 'string' ? word(value) : plain(value)];
  if (Array.isArray(value)) return value.map((part) => h(typeof part === 'object' ? 'div' : 'span', {}, detail(part), ' '));
  const parts = Object.entries(value).filter(([, part]) => part !== null);
  return parts.flatMap(([key, part]) => [faint(word(key)), ' ', ...detail(part), ' ']);
}

/** @param {import('./site.js').Status} status */
function refusal({ reload_faults: faults, running_on_last_good: onLastGood }) {
  const rows = faults.map((fault) => row([
    badge(fault.level === 'error' ? 'failed' : 'stale', word(fault.level)),
    h('span', { title: fault.file }, shortPath(fault.file)), fault.sheet ?? '–',
    h('b', {}, fault.cell ?? ((fault.row ?? fault.line) ? t('Row {0}', fault.row ?? fault.line ?? 0) : '–')),
    [fault.message, ...[...fault.notes, fault.help].map((note) => note && h('div', { class: 'faint' }, note))],
  ]));
  const lead = onLastGood ? t('The files were faulty at the start. The last good copy is running.') : t('Nothing has changed. Mend these cells and save again.');
  return card(t('The saved files were refused'), h('p', {}, lead), table(['', t('File'), t('Sheet'), t('Cell'), t('Fault')], rows));
}

/** @param {import('./site.js').Status} status */
function differences({ reload_differences: lines, generation }) {
  const none = generation > 1 ? t('No point or setting differs.') : t('Nothing has been saved since the start.');
  return card(t('Last applied save'), lines.length > 0 ? h('ul', {}, lines.map((line) => h('li', {}, line))) : empty(none));
}

/** @param {(import('./actions.js').Named & {value: unknown, reason: string, expires: string | null})[]} forces */
function forcedPoints(forces) {
  const rows = forces.map((point) => row(
    [point.rtu, pointLink(point), point.name, plain(point.value), point.reason, toSecond(point.expires), button(t('Release'), () => release(point))],
    { 'data-key': `${point.rtu}${point.type}${point.point}` }));
  return table(['RTU', t('Point'), t('Name'), t('Value'), t('Reason'), t('Expires'), ''], rows, t('No point is forced.'));
}
