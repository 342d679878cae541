// Whatever changes the site. Each asks first, and each confirmation sends one request.

import { Refused, reason, send, tokenField, wantsToken } from './api.js';
import { ask, notify } from './dialog.js';
import { fill, h, labelled, select } from './dom.js';
import { pointPath, title } from './format.js';
import { site } from './site.js';
import { t } from './words.js';

/** @typedef {import('./format.js').Address & {name: string}} Named */

/**
 * @param {{title: string, body: import('./dom.js').Child[], verb: string, done: string,
 *   method: string, path: string, data?: () => unknown, isCommand?: boolean, ofPoint?: boolean}} action
 */
export function confirm({ body, done, method, path, data, isCommand = false, ofPoint = isCommand, ...question }) {
  const token = h('div', {}, !sessionStorage.getItem('token') && tokenField());
  const generation = site.status?.generation;
  const submit = async () => {
    if (!site.live) return { message: t('There is no connection to the engine. Nothing was sent.'), final: false };
    if (ofPoint && site.status?.generation !== generation) {
      return { message: t('The configuration has changed since this was opened. Nothing was sent.'), final: true };
    }
    try {
      await send(method, path, data?.());
      notify(done);
      return null;
    } catch (error) {
      if (wantsToken(error)) {
        sessionStorage.removeItem('token');
        fill(token);
        fill(token, tokenField());
        return { message: t('The token is wrong. Nothing was sent.'), final: false };
      }
      const status = error instanceof Refused ? error.status : 0;
      const doubt = [0, 502].includes(status) ? t('It may have been carried out. Check before you repeat it.') : '';
      return { message: `${reason(error)} ${doubt}`, final: isCommand && status !== 400 };
    }
  };
  return ask({ ...question, body: [...body, token], submit });
}

/** @param {Named} point */
export const subject = (point) => h('p', { class: 'subject' }, h('b', {}, title(point)), h('span', {}, point.name));

/** No value is filled in, so that none is sent by oversight. @param {Named} point */
function valueField({ type }) {
  const input = type === 'DI' ? select([['', ''], [1, '1'], [0, '0']]) : h('input', type === 'TX' ? {} : { type: 'number', step: 'any' });
  input.required = type !== 'TX';
  return { field: labelled(t('Value'), input), value: () => (type === 'TX' ? input.value : Number(input.value)) };
}

/** @param {Named} point */
export function force(point) {
  const { field, value } = valueField(point);
  const why = h('input', { required: true, maxlength: 200 });
  const seconds = select([1, 10, 60, 480].map((minutes) => [minutes * 60, t('{0} min', minutes)]), '600');
  return confirm({
    title: t('Force a point'), verb: t('Force'), done: t('{0} is forced.', title(point)), ofPoint: true,
    body: [subject(point), h('p', {}, t('The platform and every peer will get this value in place of the real one.')),
      field, labelled(t('Reason'), why), labelled(t('Release after'), seconds)],
    method: 'PUT', path: `${pointPath(point)}/force`,
    data: () => ({ value: value(), reason: why.value, seconds: Number(seconds.value) }),
  });
}

/** @param {Named} point */
export function release(point) {
  return confirm({
    title: t('Release a point'), verb: t('Release'), done: t('{0} is released.', title(point)), ofPoint: true,
    body: [subject(point), h('p', {}, t('The point will follow its source again.'))],
    method: 'DELETE', path: `${pointPath(point)}/force`,
  });
}

/** @param {Named} point */
export function command(point) {
  const { field, value } = valueField(point);
  return confirm({
    title: t('Send a command'), verb: t('Send once'), done: t('The command was sent.'), isCommand: true,
    body: [subject(point), h('p', {}, t('This goes to the real equipment, once. It cannot be taken back.')), field],
    method: 'PUT', path: pointPath(point), data: () => ({ value: value() }),
  });
}
