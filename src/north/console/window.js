// A list or a grid of any length, of which only what is in sight exists. It scrolls by whole rows.

import { fill, h } from './dom.js';

/** Browsers cap an element's height. */
const MAX_HEIGHT = 8_000_000;

/**
 * @template T
 * @param {AbortSignal} signal
 * @param {{label: string, rowHeight: number, cellWidth?: number, draw: (item: T) => HTMLElement,
 *   open: (item: T) => void, moved?: (item: T) => void}} options with a `cellWidth`, it is a grid
 */
export function scrollingWindow(signal, { label, rowHeight, cellWidth, draw, open, moved }) {
  const inSight = h('div', { class: 'in-sight' });
  const track = h('div', {}, inSight);
  const element = h('div', { class: 'window', role: 'listbox', tabindex: 0, 'aria-label': label }, track);
  /** @type {T[]} */
  let items = [];
  let cursor = 0;

  function measure() {
    const columns = cellWidth ? Math.max(1, Math.floor(element.clientWidth / cellWidth)) : 1;
    const rows = Math.max(1, Math.floor(element.clientHeight / rowHeight));
    const hidden = Math.max(0, Math.ceil(items.length / columns) - rows);
    const step = Math.min(rowHeight, MAX_HEIGHT / (hidden || 1));
    return { columns, rows, hidden, step, top: Math.min(hidden, Math.round(element.scrollTop / step)) };
  }

  function redraw() {
    const { columns, rows, hidden, step, top } = measure();
    track.style.height = `${element.clientHeight + hidden * step}px`;
    inSight.style.height = `${element.clientHeight}px`;
    inSight.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
    inSight.style.gridAutoRows = `${rowHeight}px`;
    fill(inSight, items.slice(top * columns, (top + rows + 1) * columns).map((item, offset) => {
      const [cell, index] = [draw(item), top * columns + offset];
      Object.assign(cell, {
        id: `item-${index}`, role: 'option', ariaSelected: String(index === cursor),
        ariaPosInSet: String(index + 1), ariaSetSize: String(items.length),
        onclick: () => {
          moveTo(index);
          open(item);
        },
      });
      return cell;
    }));
    element.setAttribute('aria-activedescendant', `item-${cursor}`);
  }

  /** @param {number} index */
  function moveTo(index) {
    cursor = Math.max(0, Math.min(items.length - 1, index));
    const { columns, rows, step, top } = measure();
    const line = Math.floor(cursor / columns);
    element.scrollTop = Math.max(line - rows + 1, Math.min(line, top)) * step;
    redraw();
  }

  element.onscroll = redraw;
  element.onkeydown = (event) => {
    const { columns, rows } = measure();
    const by = {
      ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns,
      PageUp: -rows * columns, PageDown: rows * columns, Home: -items.length, End: items.length,
    }[event.key];
    if (items.length === 0 || event.altKey || (!by && event.key !== 'Enter')) return;
    event.preventDefault();
    moveTo(cursor + (by ?? 0));
    (by ? moved : open)?.(items[cursor]);
  };
  const resizing = new ResizeObserver(redraw);
  resizing.observe(element);
  signal.addEventListener('abort', () => resizing.disconnect());

  /** The cursor stays on its item, if that is still there. @param {T[]} list */
  function show(list) {
    if (list !== items) {
      const kept = list.indexOf(items[cursor]);
      [items, cursor] = [list, kept >= 0 ? kept : Math.max(0, Math.min(cursor, list.length - 1))];
    }
    redraw();
  }
  return { element, show, moveTo };
}
