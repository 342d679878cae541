// The live points, as a list and as a grid of lamps.

import { fill, gap, h, labelled, select, toolbar } from './dom.js';
import { badge, count, dateTime, look, plain, title } from './format.js';
import { TYPES, hasPulsed, rtuChoices, site, trusted, watch } from './site.js';
import { why } from './why.js';
import { scrollingWindow } from './window.js';
import { t, word } from './words.js';

/** @typedef {import('./site.js').Point} Point */

const QUALITIES = ['good', 'forced', 'unknown', 'stale', 'invalid'];

/** @type {import('./main.js').View} */
export function points(signal, parameters) {
  const heads = ['RTU', t('Point'), t('Name'), t('Value'), t('Quality'), t('Changed')];
  const head = h('div', { class: 'point head' }, heads.map((text) => h('span', {}, text)));
  return browser(signal, parameters, head, { label: t('Points'), rowHeight: 28, draw: listed });
}

/** @type {import('./main.js').View} */
export function lamps(signal, parameters) {
  const legend = h('div', { class: 'legend' }, h('span', {}, '● 1'), h('span', {}, '○ 0'), h('span', {}, `↯ ${t('Short pulse')}`),
    QUALITIES.slice(1).map((quality) => badge(quality)));
  return browser(signal, parameters, legend, { label: t('Lamps'), rowHeight: 50, cellWidth: 216, draw: lamp }, 'DI');
}

/** @param {Point} point */
function listed(point) {
  const quality = trusted(point.quality);
  const value = point.quality === 'unknown' ? '–' : plain(point.value);
  return h('div', { class: `point ${quality}` },
    h('span', {}, point.rtu), h('span', {}, `${point.type} ${point.point}`), h('span', { title: point.name }, point.name),
    h('span', { title: value }, hasPulsed(point) && h('mark', {}, `↯ ${t('Short pulse')}`), h('b', {}, value), point.unit && ` ${point.unit}`),
    h('span', {}, badge(quality)), h('span', { class: 'faint' }, dateTime(point.time)));
}

/** @param {Point} point */
function lamp(point) {
  const quality = trusted(point.quality);
  const [known, on] = [site.live && quality !== 'unknown', point.value === 1];
  const text = `${title(point)} ${point.name}: ${known ? point.value : '–'}, ${word(quality)}`;
  return h('div', { class: `lamp ${quality}${known && on ? ' on' : ''}${hasPulsed(point) ? ' pulsed' : ''}`, title: text, 'aria-label': text },
    h('div', {}, h('i', {}, known ? (on ? '●' : '○') : '·'), h('b', {}, `${point.rtu} · DI ${point.point}`), gap(),
      hasPulsed(point) && '↯', quality !== 'good' && look(quality)[1]),
    h('div', {}, point.name));
}

/** Every word must be in the name or the address; `DI 5` means just that point. @param {string} text */
function matcher(text) {
  const address = /^\s*(di|ai|do|tx)\s*(\d+)\s*$/i.exec(text);
  const [type, number] = [address?.[1].toUpperCase(), Number(address?.[2])];
  const terms = text.toLowerCase().split(/\s+/).filter(Boolean);
  return (/** @type {Point} */ point) => (address
    ? point.type === type && point.point === number
    : terms.every((term) => (point.search ||= `${point.type}${point.point} ${point.name}`.toLowerCase()).includes(term)));
}

/**
 * @param {AbortSignal} signal @param {URLSearchParams} parameters @param {HTMLElement} head
 * @param {{label: string, rowHeight: number, cellWidth?: number, draw: (point: Point) => HTMLElement}} layout
 * @param {string} [onlyType]
 */
function browser(signal, parameters, head, layout, onlyType) {
  const all = ['', t('All')];
  const search = h('input', { type: 'search', placeholder: t('Name, or DI 5'), value: parameters.get('search') ?? '' });
  const rtu = select([all, ...rtuChoices()], parameters.get('rtu'));
  const type = select([all, ...TYPES.map((name) => [name, word(name)])], onlyType ?? parameters.get('type'));
  const quality = select([all, ['bad', t('Not good')], ...QUALITIES.map((name) => [name, word(name)])], parameters.get('quality'));
  const state = select([all, ['set', t('Not zero')], ['recent', t('Changed in the last minute')]], parameters.get('state'));
  const [total, side] = [h('span', { class: 'faint' }), h('aside', { hidden: true, 'aria-label': t('Why this value?') })];
  const list = scrollingWindow(signal, { ...layout, open, moved: (point) => side.hidden || open(point) });
  let closeSide = new AbortController();
  /** @type {Point[] | null} */
  let source = null;
  /** @type {Point[]} */
  let named = [];

  /** @param {Point} point */
  function open(point) {
    closeSide.abort();
    closeSide = new AbortController();
    side.replaceChildren(...why(AbortSignal.any([signal, closeSide.signal]), point, close));
    side.hidden = false;
  }

  function close() {
    closeSide.abort();
    side.hidden = true;
    list.element.focus();
  }

  /** @param {Point} point */
  function isInState(point) {
    if (quality.value === 'bad' ? point.quality === 'good' : quality.value && point.quality !== quality.value) return false;
    if (state.value === 'recent') return site.time - (point.time ?? 0) < 60_000;
    return !state.value || Boolean(point.value) || hasPulsed(point);
  }

  function draw() {
    // Names change only with a snapshot, so they are not searched again for each batch.
    if (source !== site.points) {
      const [matches, number, kind] = [matcher(search.value), Number(rtu.value), type.value];
      source = site.points;
      named = source.filter((point) => (!number || point.rtu === number) && (!kind || point.type === kind) && matches(point));
    }
    const shown = quality.value || state.value ? named.filter(isInState) : named;
    fill(total, t('{0} of {1} points', count(shown.length), count(site.points.length)));
    list.show(shown);
    const linked = parameters.has('open') ? shown.findIndex((point) => point.type + point.point === parameters.get('open')) : -1;
    if (linked < 0) return;
    parameters.delete('open');
    open(shown[linked]);
    requestAnimationFrame(() => {
      list.show(shown);
      list.moveTo(linked);
    });
  }

  const bar = toolbar(labelled(t('Search'), search), labelled('RTU', rtu), !onlyType && labelled(t('Type'), type),
    labelled(t('Quality'), quality), labelled(t('Value'), state), gap(), total);
  bar.oninput = () => {
    const chosen = Object.entries({ search, rtu, type, quality, state }).map(([name, { value }]) => [name, value]);
    history.replaceState(null, '', `${location.hash.split('?')[0]}?${new URLSearchParams(chosen.filter(([, value]) => value))}`);
    source = null;
    draw();
    list.moveTo(0);
  };
  search.onkeydown = (event) => {
    if (event.isComposing || !['Enter', 'ArrowDown'].includes(event.key)) return;
    list.element.focus();
  };
  const split = h('div', { class: 'split' }, h('div', { class: 'pane' }, head, list.element), side);
  split.onkeydown = (event) => {
    if (event.key === 'Escape') close();
  };
  watch(signal, draw);
  return [bar, split];
}
