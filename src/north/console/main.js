// The frame of the page: its header, its banners, and which view is open.

import { alarms } from './alarms.js';
import { askForToken } from './api.js';
import { button, fill, gap, h } from './dom.js';
import { events } from './events.js';
import { badge, count, shortPath, toSecond } from './format.js';
import { frames } from './frames.js';
import { overview } from './overview.js';
import { lamps, points } from './points.js';
import { connect, site, watch } from './site.js';
import { test } from './test.js';
import { timetables } from './timetables.js';
import { isChinese, switchLanguage, t } from './words.js';

/** @typedef {(signal: AbortSignal, parameters: URLSearchParams) => HTMLElement[]} View */

/** @type {[string, import('./words.js').Phrase, View][]} */
const VIEWS = [
  ['overview', 'Overview', overview], ['points', 'Points', points], ['lamps', 'Lamps', lamps],
  ['frames', 'Frames', frames], ['events', 'Events', events], ['alarms', 'Alarms', alarms],
  ['timetables', 'Timetables', timetables], ['test', 'Point test', test],
];

const [header, banners, main] = ['header', '#banners', 'main'].map((name) => /** @type {HTMLElement} */ (document.querySelector(name)));
const current = () => VIEWS.find(([id]) => id === location.hash.slice(1).split('?')[0]) ?? VIEWS[0];
let closeView = new AbortController();
/** The RTUs that the open view was built for. */
let builtFor = '';
const rtuList = () => site.status?.rtus.map(({ rtu, name, driver }) => [rtu, name, driver]).join() ?? '';

function openView() {
  closeView.abort();
  [closeView, builtFor] = [new AbortController(), rtuList()];
  document.documentElement.lang = isChinese() ? 'zh-CN' : 'en';
  const parameters = new URLSearchParams(location.hash.split('?')[1]);
  main.replaceChildren(...(site.status ? current()[2](closeView.signal, parameters) : []));
  drawFrame();
}

function changeLanguage() {
  switchLanguage();
  openView();
}

function drawFrame() {
  const { live, status, trouble } = site;
  const lost = !live && trouble !== '';
  const forced = site.points.reduce((sum, { quality }) => sum + Number(quality === 'forced'), 0);
  document.body.classList.toggle('lost', !live);
  document.title = `${lost ? `✕ ${t('No connection')}` : t(current()[1])} · atsrtu`;
  const links = VIEWS.map(([id, name], index) => (
    h('a', { href: `#${id}`, 'aria-current': id === current()[0] && 'page', title: `Alt+${index + 1}` }, t(name))));
  const states = live && status
    ? [forced > 0 && h('a', { href: '#points?quality=forced' }, badge('forced', t('{0} forced', count(forced)))), badge(status.role), badge('connected')]
    : [badge(lost ? 'offline' : 'connecting')];
  fill(header, h('h1', {}, 'atsrtu'), h('nav', {}, links), gap(), h('span', { class: 'states' }, states),
    h('time', {}, live ? toSecond(site.time) : ''),
    button(isChinese() ? 'English' : '中文', changeLanguage, { lang: isChinese() ? 'en' : 'zh-CN' }));
  fill(banners,
    lost && h('p', { class: 'alarm' }, h('b', {}, `✕ ${t('No connection')}`), trouble, ' ',
      site.time > 0 && t('What you see dates from {0}. Do not rely on it.', toSecond(site.time)),
      site.needsToken && button(t('Enter the token'), askForToken)),
    live && status?.reload_error && h('p', {}, h('b', {}, `▲ ${t('The saved files were refused')}`),
      h('a', { href: '#overview' }, shortPath(status.reload_error))),
    live && status?.journal?.ok === false && h('p', {}, h('b', {}, `▲ ${t('The journal has a fault')}`), status.journal.error));
}

window.onhashchange = () => {
  openView();
  if (!header.contains(document.activeElement)) /** @type {HTMLElement} */ (main.querySelector('[role=listbox]') ?? main).focus();
};
document.onkeydown = (event) => {
  if (document.querySelector('dialog')) return;
  const view = event.altKey && event.code.startsWith('Digit') && VIEWS[Number(event.code.slice(5)) - 1];
  const search = event.key === '/' && !(event.target instanceof HTMLInputElement) && main.querySelector('input');
  if (view) location.hash = view[0];
  if (search) search.focus();
  if (view || search) event.preventDefault();
};
openView();
watch(new AbortController().signal, () => (rtuList() === builtFor ? drawFrame() : openView()));
connect();
