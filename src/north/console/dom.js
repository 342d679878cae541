// Builds the page. A string only ever becomes a text node or the value of an attribute.

/** @typedef {Node | string | number | null | undefined | false} Leaf */
/** @typedef {Leaf | Leaf[]} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/** @param {Child[]} children */
function nodes(children) {
  const shown = children.flat().filter((child) => child !== null && child !== undefined && child !== false);
  return shown.map((child) => (child instanceof Node ? child : new Text(String(child))));
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function dress(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') Object.assign(element, { [name]: value });
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : String(value));
  }
  for (const node of nodes(children)) element.append(node);
  return element;
}

/** @template {keyof HTMLElementTagNameMap} T @param {T} tag @param {Attributes} attributes @param {Child[]} children */
export function h(tag, attributes = {}, ...children) {
  return dress(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return dress(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/**
 * Gives `parent` these children by changing only what differs, which keeps the focus, selected text and
 * scrolling. An element is replaced if its `data-key` differs, so a button never passes to another row.
 * @param {Element} parent @param {Child[]} children
 */
export function fill(parent, ...children) {
  const [olds, news] = [[...parent.childNodes], nodes(children)];
  olds.slice(news.length).forEach((old) => old.remove());
  news.forEach((fresh, index) => (olds[index] ? patch(olds[index], fresh) : parent.append(fresh)));
}

/** @param {ChildNode} old @param {Node} fresh */
function patch(old, fresh) {
  if (old instanceof Text && fresh instanceof Text) {
    if (old.data !== fresh.data) old.textContent = fresh.data;
  } else if (
    old instanceof Element && fresh instanceof Element && old.tagName === fresh.tagName &&
    old.getAttribute('data-key') === fresh.getAttribute('data-key')
  ) {
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    if (old instanceof HTMLElement && fresh instanceof HTMLElement) old.onclick = fresh.onclick;
    fill(old, [...fresh.childNodes]);
  } else {
    old.replaceWith(fresh);
  }
}

/** @param {string} label @param {() => unknown} onclick @param {Attributes} more */
export function button(label, onclick, more = {}) {
  return h('button', { type: 'button', onclick, ...more }, label);
}

/** @param {string} label @param {HTMLElement} control */
export function labelled(label, control) {
  return h('label', {}, h('span', {}, label), control);
}

/** @param {(string | number)[][]} choices each a value and its label @param {string | null} [chosen] */
export function select(choices, chosen) {
  return h('select', {}, choices.map(([value, label]) => h('option', { value, selected: String(value) === chosen }, label)));
}

/** @param {string[]} heads @param {HTMLElement[]} rows @param {string} whenEmpty */
export function table(heads, rows, whenEmpty = '') {
  if (rows.length === 0) return empty(whenEmpty);
  const head = h('tr', {}, heads.map((text) => h('th', { scope: 'col' }, text)));
  return h('table', {}, h('thead', {}, head), h('tbody', {}, rows));
}

/** @param {Child[]} cells @param {Attributes} attributes */
export function row(cells, attributes = {}) {
  return h('tr', attributes, cells.map((cell) => h('td', {}, cell)));
}

/** @param {[string, Child][]} pairs */
export function facts(pairs) {
  return h('dl', {}, pairs.flatMap(([term, value]) => [h('dt', {}, term), h('dd', {}, value)]));
}

/** @param {string} title @param {Child[]} children */
export function card(title, ...children) {
  return h('section', { class: 'card' }, h('h2', {}, title), ...children);
}

/** @param {Child[]} children */
export const toolbar = (...children) => h('div', { class: 'toolbar' }, ...children);
/** The part of a view that scrolls, by keyboard too. */
export const sheet = () => h('div', { class: 'sheet', tabindex: 0 });
/** Pushes what follows it in a toolbar to the right. */
export const gap = () => h('span', { class: 'gap' });
/** @param {string} text */
export const empty = (text) => h('p', { class: 'empty' }, text);
/** @param {Child} text */
export const code = (text) => h('code', {}, text);
/** @param {Child} text */
export const faint = (text) => h('span', { class: 'faint' }, text);
