// Questions and short notices.

import { button, fill, h } from './dom.js';
import { t } from './words.js';

/** @typedef {{message: string, final: boolean}} Failure `final` takes away the chance to try again. */

/**
 * `submit` never runs twice at once, nor again after it has succeeded. Nothing is confirmed by a key
 * that is held down: the focus starts in the first field or on Cancel, and repeats are ignored.
 * @param {{title: string, body: import('./dom.js').Child[], verb: string, submit: () => Promise<Failure | null>}} question
 * @returns {Promise<void>} once the dialog has closed
 */
export function ask({ title, body, verb, submit }) {
  const fault = h('p', { class: 'fault', role: 'alert' });
  const cancel = button(t('Cancel'), () => dialog.close());
  const confirm = h('button', { class: 'primary' }, verb);
  const form = h('form', {}, h('h2', {}, title), ...body, fault, h('footer', {}, cancel, confirm));
  const dialog = h('dialog', { 'aria-label': title }, form);
  form.onkeydown = (event) => !(event.repeat && event.key === 'Enter');
  dialog.oncancel = () => !cancel.disabled;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (confirm.disabled) return;
    confirm.disabled = cancel.disabled = true;
    const failure = await submit();
    if (!failure) return dialog.close();
    if (!dialog.open) return notify(failure.message, 'bad');
    fault.textContent = failure.message;
    confirm.disabled = confirm.hidden = failure.final;
    cancel.disabled = false;
    if (failure.final) cancel.textContent = t('Close');
    if (failure.final || form.reportValidity()) cancel.focus();
  };
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.remove());
  });
}

let noticeTimer = 0;

/** @param {string} message @param {'ok' | 'bad'} tone a bad one stays until it is closed */
export function notify(message, tone = 'ok') {
  const notice = /** @type {HTMLElement} */ (document.getElementById('notice'));
  clearTimeout(noticeTimer);
  fill(notice, h('p', { class: tone }, message, tone === 'bad' && button(t('Close'), () => fill(notice))));
  if (tone === 'ok') noticeTimer = window.setTimeout(() => fill(notice), 4000);
}
