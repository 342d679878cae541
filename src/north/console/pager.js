// Buttons that turn the pages of a long table.

import { button, h } from './dom.js';
import { count } from './format.js';
import { t } from './words.js';

export const PAGE = 100;

/** @param {() => void} turned */
export function pager(turned) {
  /** @param {number} by */
  const turn = (by) => {
    pages.offset = Math.max(0, pages.offset + by);
    turned();
  };
  const [back, on, place] = [button(t('Previous'), () => turn(-PAGE)), button(t('Next'), () => turn(PAGE)), h('span', { class: 'faint' })];
  const pages = {
    offset: 0,
    controls: [back, on, place],
    /** Takes this page from the rows that start at `offset`. @template T @param {T[]} rows @param {number} [total] */
    take(rows, total) {
      const page = rows.slice(0, PAGE);
      [back.disabled, on.disabled] = [pages.offset === 0, rows.length <= PAGE];
      place.textContent = page.length === 0 ? '' : `${count(pages.offset + 1)}–${count(pages.offset + page.length)}${total ? ` / ${count(total)}` : ''}`;
      return page;
    },
  };
  return pages;
}
