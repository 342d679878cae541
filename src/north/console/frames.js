// The frame monitor. The engine captures only while this view asks for frames.

import { get } from './api.js';
import { button, empty, faint, fill, gap, h, labelled, row, select, table, toolbar } from './dom.js';
import { badge, clock, plain } from './format.js';
import { poll, rtuChoices } from './site.js';
import { scrollingWindow } from './window.js';
import { t } from './words.js';

/**
 * @typedef {{name: string, value: unknown, start: number | null, end: number | null}} Field
 * @typedef {{id: number, time: string, direction: string, hex: string, message: string | null,
 *   refused: string | null, note: string | null, fields: Field[]}} Frame
 */

/** One more pushes out the oldest. */
const KEPT = 500;
/** @param {Frame} frame @returns {string[]} */
const bytesOf = (frame) => frame.hex.match(/[0-9a-f]{2}/gi) ?? [];
/** @param {Frame} frame */
const direction = (frame) => (frame.direction === 'in' ? `← ${t('In')}` : `→ ${t('Out')}`);

/** @type {import('./main.js').View} */
export function frames(signal, parameters) {
  const choices = rtuChoices(({ driver }) => !['none', 'ftp-inbox'].includes(driver));
  if (choices.length === 0) return [empty(t('No RTU of this site exchanges frames.'))];
  const rtu = select(choices, parameters.get('rtu'));
  const only = select([['', t('All')], ['in', t('In')], ['out', t('Out')], ['refused', t('Refused')]]);
  const search = h('input', { type: 'search' });
  const [note, side] = [h('span', { class: 'faint' }), h('aside', { class: 'wide' })];
  /** Newest first. @type {Frame[]} */
  let kept = [];
  /** @type {Frame[] | null} */
  let frozen = null;
  /** @type {Frame | undefined} */
  let opened;
  /** @type {number | undefined} */
  let after;
  let missed = 0;

  /** @param {Frame | undefined} frame */
  function inspect(frame) {
    if (frame === opened && side.firstChild) return;
    opened = frame;
    side.replaceChildren(...(frame ? decoded(frame) : [empty(t('Waiting for frames…'))]));
  }

  /** A frame that someone has chosen must not scroll away. @param {Frame} frame */
  function choose(frame) {
    frozen ??= kept;
    inspect(frame);
    draw();
  }

  function draw() {
    const text = search.value.toLowerCase();
    const shown = (frozen ?? kept).filter((frame) => (frame.message ?? '').toLowerCase().includes(text) &&
      (only.value === 'refused' ? frame.refused : !only.value || frame.direction === only.value));
    list.show(shown);
    pause.textContent = frozen ? t('Resume') : t('Pause');
    if (frozen) return;
    list.moveTo(0);
    inspect(shown[0]);
  }

  const list = scrollingWindow(signal, { label: t('Frames'), rowHeight: 28, draw: listed, open: choose, moved: choose });
  const pause = button(t('Pause'), () => {
    frozen = frozen ? null : kept;
    draw();
  });
  const refresh = poll(signal, note, 500, () => get(`rtus/${rtu.value}/frames${after === undefined ? '' : `?after=${after}`}`), (reply) => {
    const fresh = /** @type {Frame[]} */ (reply.frames).reverse();
    [after, kept] = [reply.next, [...fresh, ...kept].slice(0, KEPT)];
    missed += reply.missed;
    draw();
    const state = frozen ? badge('stale', t('Paused')) : t('The last {0} frames, newest first', kept.length);
    return [missed > 0 && badge('stale', t('{0} frames missed', missed)), ' ', state];
  });
  rtu.onchange = () => {
    [kept, frozen, after, missed] = [[], null, undefined, 0];
    draw();
    refresh();
  };
  only.oninput = search.oninput = draw;
  side.addEventListener('focusin', () => opened && choose(opened));
  const head = h('div', { class: 'frame head' }, [t('Time'), t('Direction'), t('Bytes'), t('Message')].map((text) => h('span', {}, text)));
  return [
    toolbar(labelled('RTU', rtu), labelled(t('Show'), only), labelled(t('Message'), search), pause, gap(), note),
    h('div', { class: 'split' }, h('div', { class: 'pane' }, head, list.element), side),
  ];
}

/** @param {Frame} frame */
function listed(frame) {
  return h('div', { class: 'frame' }, h('span', {}, clock(frame.time)), h('span', {}, direction(frame)), h('span', {}, bytesOf(frame).length),
    h('span', {}, frame.refused ? [badge('refused'), ` ${frame.refused}`] : frame.message ?? faint(frame.note)));
}

/** @param {Field} field */
const span = ({ start, end }) => (start !== null && end !== null && end - start > 1 ? `${start}–${end - 1}` : plain(start));

/** The bytes beside the fields. Pointing at a field, or moving to it, marks its bytes. @param {Frame} frame */
function decoded(frame) {
  const bytes = bytesOf(frame);
  const hex = h('div', { class: 'hex dump', tabindex: 0 });
  /** @param {Field} [field] */
  const drawBytes = (field) => {
    const [start, end] = [field?.start ?? 0, field?.end ?? 0];
    fill(hex, Array.from({ length: Math.ceil(bytes.length / 8) }, (_, line) => {
      const part = (/** @type {number} */ from, /** @type {number} */ to) => (
        bytes.slice(Math.max(from, line * 8), Math.min(to, line * 8 + 8)).map((byte) => ` ${byte}`).join(''));
      const marked = part(start, end);
      return h('div', {}, faint(String(line * 8).padStart(4)), ' ', part(0, start), marked && h('mark', {}, marked), part(end, Infinity));
    }));
    hex.querySelector('mark')?.scrollIntoView({ block: 'nearest' });
  };
  drawBytes();
  const rows = frame.fields.map((field) => row(
    [field.name, h('b', {}, plain(field.value)), faint(span(field))],
    { tabindex: 0, onfocus: () => drawBytes(field), onmouseenter: () => drawBytes(field) }));
  return [
    toolbar(h('h2', {}, frame.message ?? t('Unknown message')), faint(`${direction(frame)} · ${clock(frame.time)}`)),
    h('p', { class: 'fault' }, frame.refused && `✕ ${t('Refused')}: ${frame.refused}`),
    ...(frame.note ? [h('p', { class: 'faint' }, frame.note)] : []),
    h('div', { class: 'beside' }, hex, h('div', {}, table([t('Field'), t('Value'), t('Bytes')], rows, t('No field could be read.')))),
  ];
}
